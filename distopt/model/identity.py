"""Which variables are the same one, when some were made in other processes.

cvxpy numbers its objects from a counter in each process, and takes equal ids for one object. After
a pickle, an id may be another object's, or one that the counter has yet to give out. So a leaf is
stamped with its origin as it leaves a process, and ids are made distinct again before any is used.
"""

import copyreg
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from weakref import WeakValueDictionary

import cvxpy as cp
from cvxpy.lin_ops import lin_utils
from cvxpy.utilities.canonical import Canonical

from distopt.errors import ModelError
from distopt.model.parts import forget_caches, parts_in

Origin = tuple[int, int, int]  # the process that made a leaf, and its id and address there
Holder = tuple[str, list[Any]]  # as "node 3", and its expressions
_LEAVES = (cp.Variable, cp.Parameter)
_STAMP = "_distopt_origin"

# The first id that each process gave out, and a name for it: this one, after those it forked from.
_lineage = [(0, uuid.uuid4().int)]
_pickled: WeakValueDictionary[Origin, Any] = WeakValueDictionary()


def next_cvxpy_id() -> int:
    return int(lin_utils.ID_COUNTER.count)


def new_cvxpy_id() -> int:
    return int(lin_utils.get_id())


def set_id(part: Any, number: int) -> None:
    if isinstance(part, _LEAVES):
        vars(part)[_STAMP] = (number, origin(part))
    part.id = number
    forget_caches(part)


def skip_ids_below(first_free: int) -> None:
    lin_utils.ID_COUNTER.count = max(next_cvxpy_id(), first_free)


def origin(leaf: Any) -> Origin:
    """Equal for a leaf and its pickled copies, and for no other."""
    stamped_id, stamped = vars(leaf).get(_STAMP, (None, None))
    if stamped_id == leaf.id:  # else it has none, or is a deep copy and so a new leaf
        return stamped
    process = next(name for first, name in reversed(_lineage) if first <= leaf.id)
    return process, leaf.id, id(leaf)


def is_original(leaf: Any) -> bool:
    """Whether it was made here, and did not come out of a pickle."""
    process, _, address = origin(leaf)
    return address == id(leaf) and any(process == name for _, name in _lineage)


def original_of(leaf: Any) -> Any:
    """The leaf that this one is a copy of, if that was pickled here and is still alive."""
    return _pickled.get(origin(leaf))


def leaves_in(roots: Iterable[Any]) -> list[Any]:
    return [part for part in parts_in(roots) if issubclass(type(part), _LEAVES)]


def are_distinct(leaves: list[Any]) -> bool:
    """Whether all were made here, each with an id of its own."""
    ids = {leaf.id for leaf in leaves}
    are_apart = len(ids) == len(leaves) and max(ids, default=0) < next_cvxpy_id()
    return are_apart and all(map(is_original, leaves))


def reconcile(holders: Sequence[Holder]) -> None:
    """Leaves equal ids only on copies of one variable, and the counter beyond every id."""
    held = [leaves_in(roots) for _, roots in holders]
    leaves = list({id(leaf): leaf for own in held for leaf in own}.values())
    if are_distinct(leaves):
        return
    _refuse_lookalikes([(name, own) for (name, _), own in zip(holders, held, strict=True)])
    # Whatever comes first keeps its id, so the user's own objects do.
    leaves.sort(key=is_original, reverse=True)
    _renumber(list(_reachable([*leaves, *(roots for _, roots in holders)])))


def _refuse_lookalikes(holders: list[Holder]) -> None:
    """Two processes that run the same lines make lookalikes, whether or not one θ was meant."""
    alike: dict[Any, tuple[str, Origin]] = {}
    for holder, leaves in holders:
        origins = set()
        for variable in (leaf for leaf in leaves if isinstance(leaf, cp.Variable)):
            name, source = variable.name(), origin(variable)
            first, other = alike.setdefault((variable.id, name, variable.shape), (holder, source))
            if other != source:
                where = " and ".join(dict.fromkeys([first, holder]))
                raise ModelError(
                    f"Two variables {name!r}, in {where}, have one cvxpy id, as happens when they "
                    "are made in different processes. It is unknown whether they are meant as one "
                    "common variable. Make the nodes in this process, or make them in a build "
                    "function, which the actors run in parallel."
                )
            if source in origins:
                raise ModelError(
                    f"Variable {name!r} is in {holder} twice, as copies from different pickles. "
                    "Make all of a node in one process."
                )
            origins.add(source)


def _renumber(parts: list[Any]) -> None:
    numbered = [part for part in parts if hasattr(part, "id")]
    skip_ids_below(max(part.id for part in numbered) + 1)
    given: dict[Any, int] = {}
    taken: set[int] = set()
    has_changed = False
    for part in numbered:
        # Copies of a Parameter each hold a value of their own, and so are not one.
        key = origin(part) if isinstance(part, cp.Variable) else id(part)
        if key not in given:
            given[key] = new_cvxpy_id() if part.id in taken else part.id
            taken.add(given[key])
        if part.id != given[key]:
            set_id(part, given[key])
            has_changed = True
    if has_changed:
        for part in parts:
            forget_caches(part)


def _reachable(roots: list[Any]) -> Iterator[Canonical]:
    """Breadth first, and through every attribute: a constraint's helpers have ids too."""
    found, seen = list(roots), set()
    for item in found:
        if isinstance(item, list | tuple):
            found += item
        elif isinstance(item, Canonical) and id(item) not in seen:
            seen.add(id(item))
            found += vars(item).values()
            yield item


def _stamp_and_reduce(leaf: Any) -> Any:
    vars(leaf)[_STAMP] = (leaf.id, origin(leaf))
    if is_original(leaf):
        _pickled[origin(leaf)] = leaf
    return leaf.__reduce_ex__(2)


def stamp_when_pickled(*kinds: type) -> None:
    """The stamp is plain numbers, so a pickle that has it still opens without distopt."""
    for kind in kinds:
        copyreg.pickle(kind, _stamp_and_reduce)


def track_origins() -> None:
    stamp_when_pickled(*_LEAVES)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(
            after_in_child=lambda: _lineage.append((next_cvxpy_id(), uuid.uuid4().int))
        )
