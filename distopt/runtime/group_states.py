"""The groups' states at one slot, which the driver opens only for a file or another grouping."""

import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distopt.arrays import Bytes
from distopt.methods.state import Item, State
from distopt.model.spaces import Spaces


def seal(state: State) -> Bytes:
    return np.frombuffer(pickle.dumps(state, protocol=5), np.uint8)


def unseal(sealed: Bytes) -> State:
    return pickle.loads(sealed.data)


@dataclass(frozen=True)
class GroupStates:
    schema: Mapping[str, Item]
    spaces: Spaces
    by_group: dict[int, Bytes]

    @classmethod
    def of(cls, whole: State, schema: Mapping[str, Item], spaces: Spaces) -> "GroupStates":
        """Each group is given only its own nodes' entries."""
        parts: list[State] = [{} for _ in range(spaces.group_count)]
        for key in whole.keys() & schema.keys():
            space = schema[key].space
            pieces: Any = spaces.split(space, whole[key]) if space else [whole[key]] * len(parts)
            for part, piece in zip(parts, pieces, strict=True):
                part[key] = piece
        return cls(schema, spaces, {g: seal(part) for g, part in enumerate(parts)})

    def whole(self) -> State:
        """As it would be with all the nodes in one group, and so fit for any grouping."""
        parts = [unseal(self.by_group[g]) for g in range(self.spaces.group_count)]
        whole = parts[self.spaces.leading_group]
        return whole | {
            key: self.spaces.join(space, [part[key] for part in parts])
            for key in whole
            if (space := self.schema[key].space)
        }

    def arranged_for(self, spaces: Spaces) -> "GroupStates":
        if self.spaces.is_held_like(spaces):
            return self
        return GroupStates.of(self.whole(), self.schema, spaces)


@dataclass(frozen=True)
class LeftInPlace:
    """Stands for states that never left the processes that hold them."""

    spaces: Spaces
    places: list[tuple[str, int]]
