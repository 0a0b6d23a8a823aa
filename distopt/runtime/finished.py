"""An online run between two calls."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from distopt.local.compiling import holding
from distopt.runtime.group_states import GroupStates
from distopt.runtime.measuring import Measuring, Place
from distopt.runtime.snapshot import Snapshot
from distopt.runtime.stage import Stage


@dataclass(frozen=True)
class Finished:
    """It is replaced in one assignment, so that Ctrl-C cannot split it."""

    stage: Stage
    identity: dict[str, Any]  # for a checkpoint
    snapshot: Snapshot[GroupStates]
    measuring: Measuring
    measured: dict[Place, Any]  # those that hold until the next
    undelivered: dict[Place, Any]  # of States, whose nodes were missing
    next_check: int
    fill_in: Callable[[], None]  # puts the last decisions in the caller's variables

    def first_values(self) -> AbstractContextManager[None]:
        """For sending models. Later values are measurements, and not for every actor's eyes."""
        return holding(self.measuring.first_values)
