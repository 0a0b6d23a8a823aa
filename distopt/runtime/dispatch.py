"""Commands to all the nodes at once, with arrays split among the groups and joined again."""

from typing import Any

import numpy as np

from distopt.model.layout import PerNode
from distopt.runtime.crew import Crew
from distopt.runtime.group import Command


class Dispatch:
    """Arrays are joined in node order, so no sum depends on how the nodes are grouped."""

    def __init__(self, crew: Crew) -> None:
        self._crew = crew
        self._members = [np.flatnonzero(crew.group_of == g) for g in range(crew.group_of.max() + 1)]
        self._waiting: list[Command] = []
        self.slot_seconds = 0.0  # spent in slots by the slowest group

    def tell(self, command: str, **arguments: Any) -> None:
        self._waiting.append((command, arguments))

    def ask(self, command: str, **arguments: Any) -> dict[str, Any]:
        self.tell(command, **arguments)
        report = self.flush()
        return {k: v.values if isinstance(v, PerNode) else v for k, v in report.items()}

    def flush(self) -> dict[str, Any]:
        commands, self._waiting = self._waiting, []
        orders = {
            g: (
                [
                    (name, {k: self._part(v, g) for k, v in given.items()})
                    for name, given in commands
                ],
            )
            for g in range(len(self._members))
        }
        replies = [reply for _, reply in sorted(self._crew.call("run", orders).items())]
        self.slot_seconds += max(reply.pop("slot_seconds") for reply in replies)
        return {key: self._whole([reply[key] for reply in replies]) for key in replies[0]}

    def drop_waiting(self) -> None:
        self._waiting = []

    def _part(self, value: Any, g: int) -> Any:
        if not isinstance(value, PerNode):
            return value
        return value.values[np.repeat(self._crew.group_of == g, value.counts)]

    def _whole(self, parts: list[Any]) -> Any:
        if not isinstance(first := parts[0], PerNode) or len(parts) == 1:
            return first
        counts = np.zeros(len(self._crew.group_of), np.intp)
        for members, part in zip(self._members, parts, strict=True):
            counts[members] = part.counts
        owner = np.repeat(self._crew.group_of, counts)
        values = np.empty((len(owner), *first.values.shape[1:]), first.values.dtype)
        for g, part in enumerate(parts):
            values[owner == g] = part.values
        return PerNode(values, counts)
