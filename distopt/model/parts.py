"""What a cvxpy model is made of, with the parts that its atoms keep outside their arguments."""

from collections.abc import Iterable, Iterator
from functools import cache
from operator import attrgetter
from typing import Any

import cvxpy as cp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.concatenate import Concatenate
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.vstack import Vstack
from cvxpy.expressions.leaf import Leaf
from cvxpy.utilities.canonical import Canonical

from distopt.model.spelling import listed_data_of, name_of

# What decides an atom's meaning, and is neither in its `args` nor among its listed data.
UNLISTED_DATA = {
    "GeoMean": ("_keep",),
    "SuppFuncAtom": ("_parent.x", "_parent.constraints"),
    "dist_ratio": ("a", "b"),
    "perspective": ("f", "f_recession"),
}


def data_of(part: Canonical) -> list[Any]:
    """All that makes a part what it is, besides its type, its shape and its arguments."""
    if isinstance(part, cp.Constant):
        return [part.value]
    if isinstance(part, Leaf):
        given = {name: value for name, value in part.attributes.items() if value}
        bounds = given.pop("bounds", ())
        return [*sorted(given.items()), *bounds]
    return listed_data_of(part) + unlisted_data_of(part)


def unlisted_data_of(part: Canonical) -> list[Any]:
    # Not every version of cvxpy has every name.
    paths = (path for path in _unlisted(part.__class__) if hasattr(part, path.split(".")[0]))
    return [attrgetter(path)(part) for path in paths]


@cache
def _unlisted(kind: type) -> list[str]:
    return [path for base in kind.mro() for path in UNLISTED_DATA.get(name_of(base), ())]


def parts_in(roots: Iterable[Any], without: Iterable[Any] = ()) -> Iterator[Canonical]:
    """Each leaf, atom and constraint once, from left to right."""
    pending, seen = [list(roots)], set(map(id, without))
    while pending:
        part: Any = pending.pop()
        if isinstance(part, list):
            pending += reversed(part)
        elif id(part) not in seen and isinstance(part, Canonical):
            seen.add(id(part))
            yield part
            if not isinstance(part, cp.Constant):
                pending += (data_of(part), part.args)


def variables_in(roots: Iterable[Any]) -> list[cp.Variable]:
    """Those that take a value. An atom's own, as in ``partial_optimize``, are left out."""
    return list({id(v): v for root in roots for v in root.variables()}.values())


def parameters_in(roots: Iterable[Any], without: Iterable[Any] = ()) -> list[cp.Parameter]:
    """cvxpy's own ``parameters()`` misses those inside a perspective or a support function."""
    return [part for part in parts_in(roots, without) if isinstance(part, cp.Parameter)]


def with_arguments(part: Any, arguments: list[Any]) -> Any:
    """The part itself, if they are the ones that it has."""
    is_same = all(new is old for new, old in zip(arguments, part.args, strict=True))
    return part if is_same else part.copy(arguments)


def is_product(part: Any) -> bool:
    """Or a quotient: an atom that is linear in one argument only while the others are fixed."""
    return multiplies(type(part)) and len(part.args) > 1


def multiplies(kind: type) -> bool:
    """Whether an atom of this type is a product, if it has several arguments."""
    is_sum = issubclass(kind, AddExpression | Hstack | Vstack | Concatenate)
    return issubclass(kind, AffAtom) and not is_sum


def is_computed(parameter: cp.Parameter) -> bool:
    """Whether its value comes from the user's code, as that of a ``CallbackParam`` does."""
    return type(parameter).value is not cp.Parameter.value


def forget_caches(part: Canonical) -> None:
    """For when an id changes: what cvxpy has cached still holds the old one."""
    for name in [name for name in vars(part) if name.startswith("_lazy") or "__cache__" in name]:
        delattr(part, name)
