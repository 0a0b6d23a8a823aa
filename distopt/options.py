"""The options of ``Problem.solve``, checked once. methods/selection.py checks `method`."""

import difflib
import math
import numbers
import os
import secrets
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from distopt.errors import ModelError
from distopt.record import Progress

Pin = str | Mapping[str, str]
_MOST_DELAY = 1000  # every link keeps room for so many messages on their way
LONGEST_WAIT_SECONDS = 1_000_000  # ZeroMQ counts a wait's milliseconds in 32 bits


class LocalSolver(NamedTuple):
    """The user's choice for the subproblems, as cvxpy's ``solve`` takes it."""

    name: Any  # or an instance
    options: Mapping[str, Any]


@dataclass(frozen=True)
class LinkFaults:
    """Simulated faults of the graph's links, drawn from the run's seed.

    Args:
        loss: the share of the time for which each direction of a link is down.
        delay: a message that gets through is late by 0 to this many slots, all equally likely.
        burst: about how many slots a link stays down for.
    """

    loss: float = 0.0
    delay: int = 0
    burst: float = 1.0

    def __post_init__(self) -> None:
        limits: dict[str, tuple[type, Callable[[Any], bool], str]] = {
            "loss": (numbers.Real, lambda x: 0 <= x < 1, "at least 0 and below 1"),
            "delay": (
                numbers.Integral,
                lambda x: 0 <= x <= _MOST_DELAY,
                f"a whole number of slots, from 0 to {_MOST_DELAY:,}",
            ),
            "burst": (numbers.Real, lambda x: x >= 1, "a number of slots, 1 or more"),
        }
        for name, limit in limits.items():
            value = _checked(name, getattr(self, name), *limit)
            object.__setattr__(self, name, getattr(LinkFaults, name) if value is None else value)


@dataclass(frozen=True, kw_only=True)
class Request:
    """The options as given. docs/api.md describes each."""

    method: str = "auto"
    V: float | None = None
    epsilon: float | None = None
    tol: float | None = None
    max_slots: int | None = None
    time_limit: float | None = None
    totals: str | None = None
    root: Hashable | None = None
    burn_in: int = 0
    each_slot: bool = False
    warm_start: bool | None = None
    solver: Any = None
    solver_options: Mapping[str, Any] | None = None
    seed: int | None = None
    faults: LinkFaults | None = None
    patience: float | None = None
    backend: str = "ray"
    address: str | None = None
    actors: int | None = None
    pin: Mapping[Hashable, Pin] | None = None
    link_ports: tuple[int, int] | None = None
    hang_timeout: float = 60.0
    max_restarts: int = 3
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Progress], object] | None = None
    on_decision: Callable[[Hashable, int, dict[str, Any]], object] | None = None
    verbose: bool = False

    def __post_init__(self) -> None:
        self.check_one_of("totals", None, "replicated", "tree")
        self.check_one_of("backend", "ray", "inprocess")
        for name in ("V", "epsilon", "time_limit", "hang_timeout"):
            self._number(name, numbers.Real, lambda x: x > 0, "a number above 0")
        seconds = f"a number above 0, and at most {LONGEST_WAIT_SECONDS:,}"
        self._number("patience", numbers.Real, lambda x: 0 < x <= LONGEST_WAIT_SECONDS, seconds)
        for name in ("max_slots", "actors"):
            object.__setattr__(self, name, checked_count(name, getattr(self, name)))
        for name in ("burn_in", "seed", "max_restarts"):
            self._number(name, numbers.Integral, lambda x: x >= 0, "a whole number, 0 or more")
        self._number("tol", numbers.Real, lambda x: 0 <= x < 1, "at least 0 and below 1")
        self._flag("warm_start")
        self._flag("each_slot")
        self._instance("checkpoint", str | os.PathLike, "a file's path")
        self._instance("address", str, 'text, such as "head:6379"')
        self._instance("faults", LinkFaults, "a distopt.LinkFaults, such as LinkFaults(loss=0.1)")
        self._instance("root", Hashable, "a node's label")
        self._instance("solver_options", Mapping, 'a dict, such as {"max_iter": 50}')
        # A copy, since the user may change it before the next solve.
        object.__setattr__(self, "solver_options", dict(self.solver_options or {}) or None)
        for name in ("callback", "on_decision"):
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise ModelError(f"{name} must be a function, not {getattr(self, name)!r}.")
        if self.V is not None and self.epsilon is not None:
            raise ModelError("Give V or epsilon, not both: epsilon means V = 1/epsilon.")
        if self.backend == "inprocess" and (self.address or self.pin):
            name = "address" if self.address else "pin"
            raise ModelError(f'{name} needs backend="ray". Leave it out, or change the backend.')
        if self.link_ports is not None and not _is_port_range(self.link_ports):
            raise ModelError(f"link_ports must be (first, last) port, not {self.link_ports!r}.")

    @classmethod
    def of(cls, options: Mapping[str, Any], caller: str = "solve") -> "Request":
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            close = difflib.get_close_matches(name, known, 3, cutoff=0.5)
            hint = (
                f"Did you mean {' or '.join(close)}?"
                if close
                else f"Its options are {', '.join(known)}."
            )
            raise ModelError(f"{caller}() has no option {name!r}. {hint}")
        # None asks for the default, whatever that is.
        return cls(**{name: value for name, value in options.items() if value is not None})

    @property
    def local_solver(self) -> LocalSolver | None:
        if self.solver is None and self.solver_options is None:
            return None
        return LocalSolver(self.solver, self.solver_options or {})

    @property
    def may_lose_messages(self) -> bool:
        return self.faults is not None or self.patience is not None

    def check_one_of(self, name: str, *choices: str | None) -> None:
        if (value := getattr(self, name)) not in choices:
            listed = " or ".join(f'"{choice}"' for choice in choices if choice)
            raise ModelError(f"{name} must be {listed}, not {value!r}.")

    def _flag(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
                raise ModelError(f"{name} must be True or False, not {value!r}.")
            object.__setattr__(self, name, bool(value))

    def _instance(self, name: str, kind: Any, wanted: str) -> None:
        if (value := getattr(self, name)) is not None and not isinstance(value, kind):
            raise ModelError(f"{name} must be {wanted}, not {value!r}.")

    def _number(self, name: str, kind: type, fits: Callable[[Any], bool], wanted: str) -> None:
        object.__setattr__(self, name, _checked(name, getattr(self, name), kind, fits, wanted))


@dataclass(frozen=True, kw_only=True)
class Options(Request):
    """The options with no default left open."""

    tol: float
    max_slots: int
    # After a hand-over: the first method's tol, which is all that was promised.
    promised_tol: float | None = None

    def seeded(self) -> "Options":
        return self if self.seed is not None else replace(self, seed=secrets.randbits(63))

    def for_nodes(self) -> "Options":
        """Without the user's own objects, which a running node has no use for."""
        theirs = (
            "root",
            "solver",
            "solver_options",
            "pin",
            "checkpoint",
            "callback",
            "on_decision",
        )
        return replace(self, **dict.fromkeys(theirs))  # type: ignore[arg-type]


def checked_count(name: str, value: Any) -> int | None:
    return _checked(name, value, numbers.Integral, lambda x: x > 0, "a whole number above 0")


def _checked(name: str, value: Any, kind: type, fits: Callable[[Any], bool], wanted: str) -> Any:
    if value is None:
        return None
    if kind is numbers.Integral and isinstance(value, float) and value.is_integer():
        value = int(value)  # as in max_slots=1e5
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if not (is_number and fits(value) and (math.isfinite(value) or name == "time_limit")):
        raise ModelError(f"{name} must be {wanted}, not {value!r}.")
    return int(value) if kind is numbers.Integral else float(value)


def _is_port_range(ports: Any) -> bool:
    is_pair = isinstance(ports, tuple | list) and len(ports) == 2
    return is_pair and all(isinstance(p, int) for p in ports) and 0 < ports[0] <= ports[1] < 2**16
