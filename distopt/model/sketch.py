"""A model without its numbers, read in one walk. Models with equal sketches are of one *kind*.

A *datum* is a largest part with no variable in it: a constant, a Parameter, or a function of them.
A sketch leaves out each datum's value, but keeps whatever of it cvxpy or distopt would act on: its
zeros if it is a factor, its sign if curvature turns on that, and all of it under an atom that reads
it while compiling.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from enum import Enum, auto
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression

from distopt.model.combination import OPERATIONS, Combination, combined
from distopt.model.packing import dense
from distopt.model.parts import multiplies
from distopt.model.traits import Traits, Unreadable, description_of, digested, token_of, traits_of

# These stay in the sketch around a datum, so that most data are leaves, and quick to read.
_WRAPPERS = (NegExpression, Promote, transpose)
_SPARSE = 0.25  # a matrix with no greater share of nonzeros is best compiled as it is

# What the walk says of a part with no variable, where any other has its place among the entries.
_PLAIN, _NOT_FINITE, _CHANGING = -1, -2, -3


class Leaf(Enum):
    """The first item of an entry that is no atom or constraint."""

    VARIABLE = auto()
    DATUM = auto()
    KEPT = auto()  # a datum whose value is a part of the sketch
    # Its arguments are the slopes, the constant, the variables, and then any data that it adds.
    COMBINATION = auto()


Sign = tuple[bool, bool]  # whether it is non-negative, and non-positive


class Sketch:
    """``entries`` has (type, shape, description, arguments' places) for each of ``parts``."""

    def __init__(self, roots: Iterable[Any]) -> None:
        self.entries: list[tuple[Any, tuple[int, ...], Any, tuple[int, ...]]] = []
        self.parts: list[Any] = []
        self.data: list[int] = []  # places, as are the roots
        self.changing: set[int] = set()  # those that hold Parameters
        self.variables: list[cp.Variable] = []
        self._parameters: dict[int, cp.Parameter] = {}
        self._seen: dict[int, int | Combination] = {}
        self._earlier = 0  # how many of the entries are of the roots before the present one
        self._alike: dict[Hashable, int] = {}
        self.roots = tuple(map(self._root, roots))
        if len({variable.id for variable in self.variables}) < len(self.variables):
            raise Unreadable
        entries = tuple(self.entries)
        self.signs = {place: _sign(self.parts[place]) for place in _felt(entries)}
        self.key: Hashable = entries, self.roots, tuple(self.signs.values())

    @classmethod
    def of(cls, roots: Iterable[Any]) -> "Sketch | None":
        try:
            return cls(roots)
        except Unreadable:
            return None

    @property
    def parameters(self) -> list[cp.Parameter]:
        return list(self._parameters.values())

    def _root(self, part: Any) -> int:
        self._earlier = len(self.entries)
        return self._place(part, self._visit(part, False), _ROOT, False)

    def _visit(self, part: Any, is_merged: bool) -> int | Combination:
        if (found := self._seen.get(id(part))) is not None:
            return found
        kind: Any = type(part)
        if kind is cp.Constant:
            found = _class_of_constant(part.value)
        elif kind is cp.Variable:
            found = self._variable(part)
        elif traits := traits_of(kind):
            found = self._compound(part, traits, is_merged or traits.is_merged)
        else:
            found = self._parameter(part)
        self._seen[id(part)] = found
        return found

    def _compound(self, part: Any, traits: Traits, is_merged: bool) -> int | Combination:
        found = [self._visit(argument, is_merged) for argument in part.args]
        description = description_of(part, traits)
        data = [own for own in found if type(own) is int and own < 0]
        if len(data) == len(found) and not traits.is_constraint:
            if _NOT_FINITE in data and _CHANGING in data:
                raise Unreadable
            return min(data)
        is_arithmetic = not part.shape and type(part) in OPERATIONS
        if is_arithmetic and (whole := self._multiplied_out(part, found, is_merged)) is not None:
            return whole
        places = [
            own if type(own) is int and own >= 0 else self._place(argument, own, traits, is_merged)
            for argument, own in zip(part.args, found, strict=True)
        ]
        return self._add(part, type(part), description, tuple(places))

    def _place(self, part: Any, found: int | Combination, parent: Traits, is_merged: bool) -> int:
        if isinstance(found, Combination):
            return self._combination(part, found, [], is_merged)
        return found if found >= 0 else self._datum(part, found, parent, is_merged)

    def _multiplied_out(
        self, part: Any, found: list[int | Combination], is_merged: bool
    ) -> int | Combination | None:
        operands, added = [], []
        for argument, own in zip(part.args, found, strict=True):
            if isinstance(own, Combination):
                operands.append(own)
            elif type(argument) is cp.Variable:
                operands.append(Combination.of_variable(own))
            elif own == _PLAIN and math.isfinite(number := float(_value(argument))):
                operands.append(Combination.of_number(number))
            elif own == _CHANGING and type(part) is AddExpression:
                added.append(argument)
            else:
                return None
        whole = combined(type(part), operands)
        return self._combination(part, whole, added, is_merged) if whole and added else whole

    def _combination(self, part: Any, whole: Combination, added: list[Any], is_merged: bool) -> int:
        """cvxpy orders its columns by first use, so only earlier roots' variables are sorted."""
        variables = sorted(whole.slopes, key=lambda place: min(place, self._earlier))
        slopes = np.array([whole.slopes[place] for place in variables])
        # cvxpy merges those that are written alike, and not all that are equal.
        name = (whole.as_written, *variables) if is_merged else None
        places = (
            self._left_out(slopes, _PLAIN, _zeros(slopes), name and ("slopes", name)),
            self._left_out(np.array(whole.constant), _PLAIN, None, name and ("constant", name)),
            *variables,
            *(self._datum(datum, _CHANGING, _ROOT, is_merged) for datum in added),
        )
        return self._add(part, Leaf.COMBINATION, len(variables), places)

    def _parameter(self, parameter: cp.Parameter) -> int:
        if parameter.num_attributes:
            attributes = parameter.attributes
            has_parts = any(isinstance(b, cp.Expression) for b in attributes["bounds"] or ())
            if has_parts or attributes["sparsity"] or attributes["diag"] or parameter.is_complex():
                raise Unreadable
        self._parameters[id(parameter)] = parameter
        return _CHANGING

    def _variable(self, variable: cp.Variable) -> int:
        if 0 in variable.shape or (variable.num_attributes and variable.is_complex()):
            raise Unreadable
        self.variables.append(variable)
        attributes = variable.attributes
        places: tuple[int, ...] = ()
        named = {k: v for k, v in attributes.items() if v} if variable.num_attributes else {}
        if attributes["bounds"] and not (attributes["sparsity"] or attributes["diag"]):
            named.pop("bounds", None)
            places = tuple(self._bound(bound, variable) for bound in attributes["bounds"])
        return self._add(
            variable, Leaf.VARIABLE, token_of(list(named.items())) if named else (), places
        )

    def _bound(self, bound: Any, variable: cp.Variable) -> int:
        """Its description says which entries are limits at all."""
        if isinstance(bound, cp.Expression):
            # cvxpy lists a matrix's limits in another order if they are an expression.
            found = self._visit(bound, False)
            if isinstance(found, Combination) or found == _NOT_FINITE or variable.ndim > 1:
                raise Unreadable
            return self._left_out(bound, found, None)
        if sp.issparse(bound):
            raise Unreadable
        is_limit = np.isfinite(bound)
        return self._left_out(bound, _PLAIN, _zeros(is_limit))

    def _datum(self, part: Any, found: int, parent: Traits, is_merged: bool) -> int:
        if type(part) in _WRAPPERS:
            place = self._datum(part.args[0], found, parent, is_merged)
            return self._add(part, type(part), token_of(part.get_data()), (place,))
        zeros, is_kept = None, found == _NOT_FINITE or not parent.is_blind or 0 in part.shape
        if found == _CHANGING:
            # The zeros of a matrix such as diag(p) would be lost.
            if is_kept or (parent.is_factor and part.ndim > 1 and part.args):
                raise Unreadable
        elif type(part) is cp.Constant and not isinstance(part.value, np.ndarray | float):
            is_kept = True
        elif parent.is_factor and not is_kept:
            value = dense(_value(part))
            if zeros := _zeros(value):
                is_kept = np.count_nonzero(value) <= _SPARSE * value.size * (value.ndim > 1)
        if is_kept:
            return self._add(part, Leaf.KEPT, token_of(part), ())
        name = (token_of(part, with_parameters=True), zeros) if is_merged else None
        return self._left_out(part, found, zeros, name)

    def _left_out(self, part: Any, found: int, description: Hashable, name: Hashable = None) -> int:
        """Data of one name are one, so that cvxpy merges in a mold what it would in the model."""
        if name in self._alike:
            return self._alike[name]
        self.data.append(place := self._add(part, Leaf.DATUM, description, ()))
        if found == _CHANGING:
            self.changing.add(place)
        if name is not None:
            self._alike[name] = place
        return place

    def _add(self, part: Any, kind: Any, description: Hashable, places: tuple[int, ...]) -> int:
        self.entries.append((kind, part.shape, description, places))
        self.parts.append(part)
        return len(self.parts) - 1


_ROOT = Traits(is_constraint=False, is_blind=True, is_factor=False, is_merged=False)


@lru_cache(maxsize=1024)
def _felt(entries: Sequence[Any]) -> list[int]:
    """The places of the data and combinations whose signs may decide whether a part is convex."""
    below: list[frozenset[int]] = []  # by entry, the data that bear on its sign
    is_curved: list[bool] = []
    felt: set[int] = set()
    for place, (kind, _, _, arguments) in enumerate(entries):
        if isinstance(kind, Leaf):
            below.append(frozenset([place] if kind in (Leaf.DATUM, Leaf.COMBINATION) else []))
            is_curved.append(False)
            continue
        is_linear = issubclass(kind, AffAtom | cp.Constraint)
        has_curves = any(is_curved[k] for k in arguments)
        is_product = multiplies(kind) and len(arguments) > 1
        if kind is cp.xexp or (has_curves and (not is_linear or is_product)):
            felt.update(*(below[k] for k in arguments if not (is_linear and is_curved[k])))
        below.append(frozenset().union(*(below[k] for k in arguments)))
        is_curved.append(has_curves or not is_linear)
    return sorted(felt)


def _sign(part: cp.Expression) -> Sign:
    if type(part) is cp.Constant:
        value = np.asarray(part.value)
        return bool(value.min() >= 0), bool(value.max() <= 0)
    return bool(part.is_nonneg()), bool(part.is_nonpos())


def _zeros(value: Any) -> bytes | None:
    if np.count_nonzero(value) == value.size:
        return None
    return digested(np.packbits(value == 0).tobytes())


def _class_of_constant(value: Any) -> int:
    if value.dtype.kind != "f":
        raise Unreadable
    if not value.ndim:
        return _PLAIN if math.isfinite(value) else _NOT_FINITE
    entries = value if isinstance(value, np.ndarray) else value.tocoo().data
    return _PLAIN if np.count_nonzero(np.isfinite(entries)) == entries.size else _NOT_FINITE


def _value(part: cp.Expression) -> Any:
    if type(part) is cp.Constant:
        return part.value
    try:
        with np.errstate(all="ignore"):
            return part.value
    except Exception:  # how a few atoms say "outside my domain"
        raise Unreadable from None
