"""Which entries of its variables a node uses. Entries are numbered column by column."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.diag import diag_mat
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.transpose import transpose
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.atoms.affine.wraps import Wrap
from cvxpy.atoms.atom import Atom

from distopt.arrays import Ints, starts_of
from distopt.model.packing import dense
from distopt.model.parts import unlisted_data_of

# Each entry of these is an entry of an argument. The first kind may leave some out.
_PICKING = (index, special_index, diag_mat, cp.upper_tri)
SELECTIONS = (*_PICKING, transpose, cp.reshape, Promote, cp.broadcast_to)
_STACKS = (Hstack, Vstack, Concatenate)
_ENTRYWISE = (AddExpression, NegExpression, DivExpression, Wrap, cp.real, cp.imag, cp.conj)
# These tie a variable's entries together, or make its subproblems another kind.
_INDIVISIBLE = ("PSD", "NSD", "hermitian", "boolean", "integer")

Wanted = Ints | None  # None is all of them


@lru_cache(maxsize=16)
def numbering(shape: tuple[int, ...]) -> Ints:
    """Kept, so that the cost of ``X[n]`` at each node does not grow with X."""
    numbers = np.arange(np.prod(shape, dtype=np.intp)).reshape(shape, order="F")
    numbers.flags.writeable = False
    return numbers


def free_entries(variable: cp.Variable, numbers: Ints) -> Ints:
    """The entry that holds each one's value: its mirror image, if lower, or −1 for a fixed zero."""
    attributes, shape = variable.attributes, variable.shape
    if attributes["sparsity"]:
        pattern = np.ravel_multi_index(variable.sparse_idx, shape, order="F")
        return np.where(np.isin(numbers, pattern), numbers, -1)
    if not (attributes["symmetric"] or attributes["diag"]):
        return numbers
    *batch, row, column = np.unravel_index(numbers, shape, order="F")
    mirrored = np.ravel_multi_index((*batch, column, row), shape, order="F")
    if attributes["diag"]:
        return np.where(row == column, numbers, -1)
    return np.minimum(numbers, mirrored)


def is_opaque(part: Any) -> bool:
    """Whether it keeps variables or data outside its arguments, and so cannot be rewritten."""
    return not isinstance(part, Atom | cp.Constraint) or bool(unlisted_data_of(part))


def entries_used(roots: Iterable[Any]) -> dict[int, Ints]:
    """By id, the free entries of each variable of which some are not used. There is always one.

    It goes by the expressions and the zeros of their constants, whatever values Parameters take.
    """
    pending: list[tuple[Any, Wanted]] = [(root, None) for root in roots]
    in_full: set[int] = set()  # of parts, by address
    whole: set[int] = set()  # of variables, by id
    partly: dict[int, tuple[cp.Variable, list[Ints]]] = {}
    while pending:
        part, wanted = pending.pop()
        if id(part) in in_full or isinstance(part, cp.Constant | cp.Parameter):
            continue
        if wanted is None:
            in_full.add(id(part))
        if isinstance(part, cp.Variable) and wanted is not None:
            partly.setdefault(part.id, (part, []))[1].append(wanted)
        elif is_opaque(part):
            whole.update(variable.id for variable in part.variables())
        else:
            pending += zip(part.args, _wanted_of_arguments(part, wanted), strict=True)

    found = {}
    for identity, (variable, uses) in partly.items():
        if identity not in whole and not any(variable.attributes[name] for name in _INDIVISIBLE):
            used = _free_among(variable, np.concatenate(uses))
            if len(used) < variable.size:
                found[identity] = used if len(used) else all_free(variable)[:1]
    return found


def all_free(variable: cp.Variable) -> Ints:
    return _free_among(variable, np.arange(variable.size))


def _free_among(variable: cp.Variable, numbers: Ints) -> Ints:
    free = np.unique(free_entries(variable, numbers))
    return free[free >= 0]


def _wanted_of_arguments(part: Any, wanted: Wanted) -> list[Wanted]:
    """A nonlinear atom needs all of them, since its domain limits those that nothing reads."""
    arguments = part.args
    if isinstance(part, MulExpression):
        return [_of_factor(part, side, wanted) for side in (0, 1)]
    if isinstance(part, _PICKING) or (wanted is not None and isinstance(part, SELECTIONS)):
        return [_at(part.numeric([numbering(arguments[0].shape)]), wanted)]
    if wanted is not None and isinstance(part, _ENTRYWISE):
        return [wanted if argument.shape == part.shape else None for argument in arguments]
    if wanted is not None and isinstance(part, _STACKS):
        sizes = np.array([argument.size for argument in arguments])
        spans = list(zip(arguments, starts_of(sizes), strict=True))
        picked = _at(part.numeric([numbering(a.shape) + start for a, start in spans]), wanted)
        return [picked[(picked >= start) & (picked < start + a.size)] - start for a, start in spans]
    if wanted is not None and isinstance(part, Sum) and part.axis is not None:
        is_read, shape = np.isin(numbering(part.shape), wanted), arguments[0].shape
        is_read = is_read if part.keepdims else np.expand_dims(is_read, part.axis)
        return [numbering(shape)[np.broadcast_to(is_read, shape)]]
    return [None] * len(arguments)


def _of_factor(product: MulExpression, side: int, wanted: Wanted) -> Wanted:
    factor, other = product.args[side], product.args[1 - side]
    if factor.size == 1 or factor.is_constant() or not other.is_constant():
        return None
    is_known = not other.parameters() and not isinstance(other, Promote)
    if isinstance(product, cp.multiply):
        if not factor.shape == other.shape == product.shape:
            return None
        if not is_known:
            return wanted
        nonzero = np.flatnonzero(dense(other.value).ravel(order="F"))
        return nonzero if wanted is None else np.intersect1d(nonzero, wanted)
    if not is_known or max(factor.ndim, other.ndim) > 2 or not other.ndim:
        return None

    # As matrix @ factor, which for a factor on the left is the transpose.
    def upright(array: Any, shape: tuple[int, int]) -> Any:
        return array.reshape(shape) if side else array.T.reshape(shape)

    inner = product.args[0].shape[-1]
    matrix = upright(other.value, (other.size // inner, inner)) != 0
    numbers = upright(numbering(factor.shape), (inner, factor.size // inner))
    if wanted is None:
        is_read = np.asarray(matrix.sum(axis=0)).ravel() > 0
        return None if is_read.all() else numbers[is_read].ravel()
    outputs = upright(np.isin(numbering(product.shape), wanted), (matrix.shape[0], -1))
    return numbers[sp.csr_array(matrix, dtype=float).T @ outputs > 0]


def _at(numbers: Any, wanted: Wanted) -> Ints:
    numbers = np.atleast_1d(numbers).astype(np.intp, copy=False)
    if wanted is None:
        return numbers.ravel()
    return numbers[np.unravel_index(wanted, numbers.shape, order="F")]
