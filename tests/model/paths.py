"""Small problems with their nodes in a row, solved in this process."""

import networkx as nx
import pytest

from distopt import Problem


def on_path(*nodes):
    return Problem(nx.path_graph(len(nodes)), dict(enumerate(nodes)))


def solve(problem, **options):
    return problem.solve(backend="inprocess", **options)


def assert_optimal(result, value, rel=1e-3):
    found, wanted = (result.status, result.value), pytest.approx(value, rel=rel, abs=1e-6)
    assert found == ("optimal", wanted), f"{result!r}, where the optimum is {value}"
