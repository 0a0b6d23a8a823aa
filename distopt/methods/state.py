"""A group's state as one flat mapping, under the names that a checkpoint gives it."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

from distopt.methods.control import Control
from distopt.methods.memory import Memory
from distopt.methods.part import Move, Site
from distopt.model.spaces import Space

State = dict[str, Any]


class Item(NamedTuple):
    space: Space | None  # None for a number, which node 1's group always has right
    is_optional: bool
    move: Move | None = None


def schema(control: type[Control]) -> dict[str, Item]:
    at_nodes = {
        f"{part.SECTION}/{name}": Item(space, part.IS_OPTIONAL, part.MOVES.get(name))
        for part in control.parts()
        for name, space in part.STATE.items()
    }
    return at_nodes | {
        key: Item(None, key.startswith("optional/")) for key in _keys(control.MEMORY).values()
    }


def state_of(site: Site) -> State:
    return {f"{p.SECTION}/{name}": value for p in site.parts for name, value in p.state().items()}


def restore(site: Site, state: Mapping[str, Any]) -> None:
    for part in site.parts:
        keys = {name: f"{part.SECTION}/{name}" for name in part.STATE}
        part.restore({name: state[key] for name, key in keys.items() if key in state})


def state_of_memory(memory: Memory) -> State:
    return {key: getattr(memory, name) for name, key in _keys(type(memory)).items()}


def memory_in(state: Mapping[str, Any], kind: type[Memory]) -> Memory:
    return kind(**{name: state[key] for name, key in _keys(kind).items() if key in state})


def _keys(kind: type[Memory]) -> dict[str, str]:
    return {f.name: f"{f.metadata.get('section', 'memory')}/{f.name}" for f in fields(kind)}
