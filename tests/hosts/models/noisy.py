"""Random costs under a total, slow enough for a test to break something while it runs."""

import time

import cvxpy as cp
from wishes import draw  # a file beside this one, which the workers do not have

import distopt


def build(graph, pause=0.01):
    level = cp.Variable(name="level", bounds=[-3, 3])
    budget = distopt.Total("budget", at_most=0.4 * len(graph))

    def node(label):
        x, wish = cp.Variable(name="x", bounds=[0, 2]), cp.Parameter(name="wish")

        def events(rng, slot):
            time.sleep(pause)
            return {wish: draw(rng)}

        cost = cp.square(x) - 2 * wish * x + cp.square(level - label)
        return distopt.Node(cp.Minimize(cost), adds={budget: x}, events=events)

    return distopt.Problem(graph, {label: node(label) for label in graph})
