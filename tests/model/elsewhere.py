"""Nodes made in other processes, which import this file."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import cvxpy as cp

from distopt import Node


def made_elsewhere(start, function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context(start)) as pool:
        return pool.submit(function, *arguments).result()


def private_node(target, name=None):
    return Node(cp.Minimize(cp.square(cp.Variable(name=name) - target)))


def sharing_node(theta, label, target):
    """Its least cost is (θ − target)² / 2, halfway between the two."""
    x, wish = cp.Variable(name=f"x{label}"), cp.Parameter(name="wish", value=target)
    return Node(
        cp.Minimize(cp.square(x - theta) + cp.square(x - wish)), [theta >= -50, theta <= 50]
    )
