"""One node's random events ω(t)."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from numpy.typing import NDArray

from distopt.errors import ModelError, describe_user_error
from distopt.local.compiling import holding
from distopt.model.checks import check_parameters
from distopt.model.fingerprint import digest
from distopt.model.identity import origin
from distopt.model.packing import dense
from distopt.model.parts import is_computed, parameters_in
from distopt.model.standard import StandardNode

_WORD = 2**64


def stand_ins(parameters: list[cp.Parameter]) -> dict[cp.Parameter, Any]:
    """Values with which to compile, for Parameters that only events will set."""
    unset = (p for p in parameters if not is_computed(p) and p.value is None)
    return {p: p.project(np.ones(p.shape)) for p in unset}


def _plainly_fits(parameter: cp.Parameter, array: Any) -> bool:
    """The usual case, for which cvxpy's own validation would take longer than the solve."""
    is_nonneg = parameter.attributes["nonneg"]
    return bool(
        array.shape == parameter.shape
        and array.dtype.kind in "biuf"
        and parameter.num_attributes == is_nonneg
        and not (is_nonneg and (array < 0).any())
    )


class EventSource:
    def __init__(self, node: StandardNode) -> None:
        self._node = node
        self._rng = np.random.default_rng(0)
        self._own = {origin(parameter): parameter for parameter in node.parameters}
        self._in_bounds = set(map(origin, parameters_in(node.bounds)))
        self.ever_drawn: set[cp.Parameter] = set()

    def seed(self, seed: int) -> None:
        """From the run's seed and the node's label, and so the same wherever the node runs."""
        label = self._node.label
        name = repr(label.item() if isinstance(label, np.generic) else label)
        self._rng = np.random.default_rng([seed, digest([name]) % _WORD])

    @contextmanager
    def drawn(self, slot: int) -> Iterator[None]:
        node = self._node
        assert node.events is not None
        where = f"Node {node.label!r}, slot {slot}"
        try:
            event = node.events(self._rng, slot)
        except (Exception, SystemExit) as error:
            raise ModelError(f"{where}: events raised {describe_user_error(error)}") from error
        if not isinstance(event, Mapping):
            kind = type(event).__name__
            raise ModelError(f"{where}: events returned {kind}. Return {{cp.Parameter: value}}.")
        values = dict(self._checked(where, key, value) for key, value in event.items())
        self.ever_drawn.update(values)
        with holding(values):
            check_parameters(where, node.parameters, "Set its .value, or return it from events.")
            yield

    def _checked(self, where: str, key: Any, value: Any) -> tuple[cp.Parameter, Any]:
        if not isinstance(key, cp.Parameter):
            raise ModelError(f"{where}: events returned the key {key!r}. Keys are cp.Parameters.")
        name = f"Parameter {key.name()!r}"
        if (source := origin(key)) in self._in_bounds:
            raise ModelError(f"{where}: events set {name} of a total's bound. Move it into a term.")
        if source not in self._own:
            raise ModelError(f"{where}: events set {name}, which this node's model does not use.")
        if is_computed(key):
            raise ModelError(f"{where}: events set {name}, which takes its value from a callback.")
        try:
            array = dense(value)
            if not np.isfinite(array).all():
                raise ValueError("it holds NaN or infinity")
            if _plainly_fits(key, array):
                return self._own[source], array.astype(float)
            return self._own[source], key._validate_value(value)
        except (TypeError, ValueError) as error:
            raise ModelError(
                f"{where}: events gave {name} a value it cannot take: {error}"
            ) from None

    @property
    def state(self) -> NDArray[np.uint64]:
        full = self._rng.bit_generator.state
        words = [*divmod(full["state"]["state"], _WORD), *divmod(full["state"]["inc"], _WORD)]
        return np.array([*words, full["has_uint32"], full["uinteger"]], np.uint64)

    @state.setter
    def state(self, words: NDArray[np.uint64]) -> None:
        high, low, step_high, step_low, has_uint32, uinteger = words.tolist()
        self._rng.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": high * _WORD + low, "inc": step_high * _WORD + step_low},
            "has_uint32": has_uint32,
            "uinteger": uinteger,
        }
