"""Small problems for the runtime's tests, and what it means for two runs to agree."""

import dataclasses
from contextlib import suppress
from functools import partial

import cvxpy as cp
import networkx as nx
import numpy as np
import psutil

import distopt
from tests.reference.workloads import section_vi


def ring(size=4, seed=0):
    return section_vi(nx.cycle_graph(size), seed).problem()


def noisy(size=3, on_slot=lambda label, slot: None):
    """Random costs under a total. ``on_slot`` runs in the node's actor, before it decides."""
    level = cp.Variable(name="level", bounds=[-3, 3])
    budget = distopt.Total("budget", at_most=0.4 * size)

    def node(label):
        x, wish = cp.Variable(name="x", bounds=[0, 2]), cp.Parameter(name="wish")

        def events(rng, slot):
            on_slot(label, slot)
            return {wish: rng.uniform(0, 2)}

        cost = cp.square(x) - 2 * wish * x + cp.square(level - label)
        return distopt.Node(cp.Minimize(cost), adds={budget: x}, events=events)

    return distopt.Problem(nx.path_graph(size), node)


def in_pieces():
    """Two paths that each share a variable and a total, a node alone, and a node with no model."""
    graph, nodes = nx.empty_graph(8), {}
    for name, piece in {"first": [0, 1, 2], "second": [3, 4, 5], "alone": [6]}.items():
        nx.add_path(graph, piece)
        common, total = cp.Variable(2, name=name, bounds=[-9, 9]), distopt.Total(name, at_most=1)
        for n in {piece[0], piece[-1]}:
            x = cp.Variable(name="x", bounds=[0, 3])
            cost = cp.sum_squares(common - [n, -1]) + cp.square(x - 1 - n / 4)
            nodes[n] = distopt.Node(cp.Minimize(cost), adds={total: x})
    return distopt.Problem(graph, nodes)


def assert_same_answer(result, expected):
    """To the last bit."""
    fields = ("status", "slots", "value", "bound", "violation", "common", "local", "prices")
    for name in (*fields, "queues", "V", "disagreement"):
        np.testing.assert_equal(getattr(result, name), getattr(expected, name), err_msg=name)


def assert_resumed(result, unbroken):
    """To the last bit, except under admm, whose local solvers lose their warm starts."""
    if result.method == "dpp":
        assert_same_answer(result, unbroken)
    assert (result.status, result.slots) == (unbroken.status, unbroken.slots)
    close = partial(np.testing.assert_allclose, rtol=1e-7, atol=1e-7)
    close(result.value, unbroken.value)
    for label, values in unbroken.local.items():
        for name, value in values.items():
            close(result.local[label][name], value)


def without_times(records):
    return [dataclasses.replace(record, seconds=0) for record in records]


def pids_of(result):
    return {label: pid for label, (_, pid) in result.stats.placement.items()}


def ask_each(processes, question):
    """The answers of those that have not ended meanwhile."""
    answers = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            answers.append(question(process))
    return answers


def is_gone(process):
    try:
        process = psutil.Process(process) if isinstance(process, int) else process
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
