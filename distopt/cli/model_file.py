"""Running a user's model file, whose every failure is reported without a traceback."""

import ast
import inspect
import sys
from collections.abc import Hashable
from pathlib import Path
from types import ModuleType
from typing import Any

import cvxpy as cp
import networkx as nx

from distopt.errors import DistoptError, ModelError, describe_user_error
from distopt.problem import Problem

_MODULE = "distopt_model"


def read_settings(given: list[str], flag: str = "--set") -> dict[str, Any]:
    """A value is a Python literal if it reads as one, true or false, and otherwise text."""
    settings = {}
    for text in given:
        key, has_value, value = text.partition("=")
        if not has_value or not key.isidentifier():
            raise ModelError(f"{flag} takes KEY=VALUE, such as {flag} seed=3, not {text!r}.")
        try:
            settings[key] = ast.literal_eval(value)
        except (ValueError, SyntaxError):
            settings[key] = {"true": True, "false": False}.get(value, value)
    return settings


def find_label(graph: nx.Graph, text: str, flag: str) -> Hashable:
    for label in graph:
        if str(label) == text:
            return label
    raise ModelError(f"{flag} names {text!r}, which is not a node of the graph. Use one that is.")


def build_problem(
    file: str, graph: nx.Graph | None, settings: dict[str, Any]
) -> Problem | cp.Problem:
    """With no graph, ``build`` must take none, or have a default for it."""
    path, positional = Path(file), [] if graph is None else [graph]
    try:
        source = path.read_bytes()
    except OSError as error:
        raise ModelError(
            f"Cannot read the model {file!r}: {error.strerror}. Check its path."
        ) from None
    try:
        build = vars(_execute(source, path.resolve())).get("build")
        if not callable(build):
            raise ModelError(f"{file} has no build function. Define build(graph, **settings).")
        _check_signature(file, inspect.signature(build), positional, settings)
        problem = build(*positional, **settings)
    except DistoptError:
        raise
    except (Exception, SystemExit) as error:
        raise ModelError(f"{file} raised {describe_user_error(error)}. Fix the model.") from error
    if not isinstance(problem, Problem | cp.Problem):
        kind = type(problem).__name__
        raise ModelError(
            f"build in {file} returned {kind}. Return distopt.Problem(graph, nodes), or a cvxpy "
            "Problem."
        )
    return problem


def _execute(source: bytes, path: Path) -> ModuleType:
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = str(path)
    sys.path.insert(0, str(path.parent))  # as for a script, so that it can import its neighbours
    exec(compile(source, str(path), "exec"), vars(module))
    return module


def _check_signature(
    file: str, signature: inspect.Signature, positional: list[Any], settings: dict[str, Any]
) -> None:
    first = next(iter(signature.parameters.values()), None)
    is_needed = first and first.default is first.empty and first.kind != first.VAR_KEYWORD
    if first and is_needed and not positional and first.name not in settings:
        raise ModelError(f"{file} needs a graph. Give one with --graph.")
    try:
        signature.bind(*positional, **settings)
    except TypeError as error:
        raise ModelError(f"{file} defines build{signature}: {error}. Check --set.") from None
