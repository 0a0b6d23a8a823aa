"""What cvxpy's compile reads of one atom or constraint, as a value that can be compared."""

import hashlib
from collections.abc import Hashable
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.atom import Atom
from cvxpy.atoms.matrix_frac import MatrixFrac
from cvxpy.constraints import Equality, Inequality, OpRelEntrConeQuad

from distopt.model.parts import unlisted_data_of

# cvxpy compiles these alike whatever numbers their arguments hold.
_PRODUCTS = (MulExpression, DivExpression)
_BLIND = (AddExpression, Hstack, Vstack, cp.maximum, cp.minimum, cp.kl_div, cp.rel_entr)
_BLIND_CONSTRAINTS = (Equality, Inequality, cp.SOC, cp.ExpCone, cp.PSD, cp.NonNeg, cp.Zero)
# cvxpy adds rows to these unless their argument is symmetric, which turns on the data's values.
_NEED_SYMMETRY = (
    cp.lambda_max,
    MatrixFrac,
    cp.von_neumann_entr,
    cp.quantum_rel_entr,
    OpRelEntrConeQuad,
)
_LONG_BYTES = 256  # past which a digest stands for an array


class Unreadable(Exception):
    """The model has a part of which a sketch could miss something."""


class Traits(NamedTuple):
    is_constraint: bool
    is_blind: bool
    is_factor: bool  # whether its data are factors
    is_merged: bool  # whether cvxpy gives it new variables, and only once if it recurs


@cache
def traits_of(kind: type) -> Traits | None:
    """None for a Parameter. An atom of the user's own may keep anything anywhere."""
    if issubclass(kind, cp.Parameter):
        return None
    is_constraint = issubclass(kind, cp.Constraint)
    is_known = kind.__module__.startswith("cvxpy.") and not issubclass(
        kind, (cp.FiniteSet, *_NEED_SYMMETRY)
    )
    if not (is_known and (is_constraint or issubclass(kind, Atom))):
        raise Unreadable
    return Traits(
        is_constraint,
        is_blind=issubclass(kind, _PRODUCTS + _BLIND + _BLIND_CONSTRAINTS),
        is_factor=issubclass(kind, _PRODUCTS),
        is_merged=issubclass(kind, cp.cumsum) or not (is_constraint or issubclass(kind, AffAtom)),
    )


def description_of(part: Any, traits: Traits) -> Hashable:
    data = part.get_data()
    if traits.is_constraint:
        data = data[:-1]  # without its id
    elif traits.is_merged:
        data = [*(data or ()), *unlisted_data_of(part)]
    return token_of(data) if data else None


def token_of(item: Any, with_parameters: bool = False) -> Hashable:
    """Equal for equal items, and for no others: True is not 1, nor a list a tuple."""
    kind: Any = type(item)
    if item is None or kind is int or kind is str:
        return item
    if kind is slice:
        return kind, item.start, item.stop, item.step
    if kind is list or kind is tuple:
        return kind, *[token_of(own, with_parameters) for own in item]
    if kind is cp.Constant:
        return kind, token_of(item.value)
    if isinstance(item, np.ndarray) and item.dtype != object:
        return item.dtype.str, item.shape, digested(item.tobytes())
    if isinstance(item, bool | float | Fraction | np.generic | range) or item is Ellipsis:
        return kind, item
    if sp.issparse(item):
        entries = sp.coo_array(item)
        return "sparse", token_of([entries.shape, *entries.coords, entries.data])
    if isinstance(item, cp.Parameter) and with_parameters:
        return cp.Parameter, id(item)
    if isinstance(item, Atom) and (traits := traits_of(kind)):
        return kind, item.shape, description_of(item, traits), token_of(item.args, with_parameters)
    raise Unreadable


def digested(content: bytes) -> bytes:
    return content if len(content) <= _LONG_BYTES else hashlib.blake2b(content).digest()
