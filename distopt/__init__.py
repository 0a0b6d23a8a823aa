"""Convex optimisation over a graph: write cvxpy, give a graph, call ``solve()``."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distopt.errors import ClusterError, DistoptError, GraphError, ModelError
from distopt.version import __version__ as __version__

if TYPE_CHECKING:
    from distopt import theorem
    from distopt.model.node import Node, Total
    from distopt.model.state import Queue, State
    from distopt.online.controller import Controller
    from distopt.online.linprog import linprog
    from distopt.options import LinkFaults
    from distopt.problem import Problem, convex_program
    from distopt.result import Result
    from distopt.solver import Solver
    from distopt.topology.reading import read_graph

__all__ = [
    "ClusterError",
    "Controller",
    "DistoptError",
    "GraphError",
    "LinkFaults",
    "ModelError",
    "Node",
    "Problem",
    "Queue",
    "Result",
    "Solver",
    "State",
    "Total",
    "convex_program",
    "linprog",
    "read_graph",
    "theorem",
]

# Loaded on first use, so that `import distopt` pays for neither cvxpy nor Ray.
_HOMES: dict[str, str] = {
    "Node": "distopt.model.node",
    "Total": "distopt.model.node",
    "State": "distopt.model.state",
    "Queue": "distopt.model.state",
    "LinkFaults": "distopt.options",
    "Problem": "distopt.problem",
    "convex_program": "distopt.problem",
    "Result": "distopt.result",
    "Solver": "distopt.solver",
    "Controller": "distopt.online.controller",
    "linprog": "distopt.online.linprog",
    "read_graph": "distopt.topology.reading",
}


def __getattr__(name: str) -> Any:
    if name == "theorem":
        return import_module("distopt.theorem")
    if name not in _HOMES:
        raise AttributeError(f"module 'distopt' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
