"""What a solve tells whoever is watching it."""

from typing import Protocol

from distopt.record import Progress


class Observer(Protocol):
    def stage(self, text: str) -> None:
        """Something other than slots is going on: a step of start-up, or a recovery."""

    def begin(self, max_slots: int, tol: float, time_limit: float | None) -> None:
        """Slots are about to run."""

    def tick(self, slot: int) -> None:
        """This many slots have run, with no check since the last record."""

    def record(self, progress: Progress) -> None:
        """A check was made."""
