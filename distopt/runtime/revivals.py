"""Dead groups, replaced and set up again while the others go on stepping."""

import time
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from distopt.cluster.crew import Errand, GroupsLost
from distopt.errors import DistoptError, notify
from distopt.options import Options
from distopt.runtime.deployment import Deployment
from distopt.runtime.finished import Finished
from distopt.runtime.recovery import Recovery


class _Underway(NamedTuple):
    errand: Errand[None]
    replies: Callable[[], Any]


class Revivals:
    """Where one fails its nodes stay missing, and it is tried again after each ``hang_timeout``."""

    def __init__(
        self,
        deployment: Deployment,
        recovery: Recovery,
        revival: Callable[[int], Errand[None]],
        options: Options,
    ) -> None:
        self._deployment, self._crew, self._recovery = deployment, deployment.crew, recovery
        self._revival, self._options = revival, options
        self._underway: dict[int, _Underway] = {}
        self._in_a_row, self._next_try = 0, 0.0

    def note_all_present(self) -> None:
        self._in_a_row = 0

    def replace_the_dead(self) -> None:
        is_allowed = self._in_a_row < self._options.max_restarts
        if self._crew.has_lost and is_allowed and time.monotonic() >= self._next_try:
            try:
                self.drop(self._recovery.replace_at_once())
                self._in_a_row += 1
            except DistoptError as refusal:
                self._put_off(refusal)

    def advance(self, now: Finished, unavailable: Collection[int]) -> None:
        """Gives each replacement that is idle its next piece of work, and does not wait for it."""
        for g in sorted(self._deployment.unprepared.difference(unavailable)):
            if g not in self._underway and time.monotonic() < self._next_try:
                continue
            try:
                with now.first_values():
                    self._advance(g)
            except DistoptError as refusal:
                self._put_off(refusal)
            except GroupsLost:
                pass  # the crew has noted it

    def drop(self, groups: Collection[int]) -> None:
        for g in self._underway.keys() & groups:
            self._underway.pop(g).errand.close()

    def _advance(self, g: int) -> None:
        underway = self._underway.pop(g, None)
        errand, replies = underway or _Underway(self._revival(g), lambda: None)
        try:
            calls = errand.send(replies())
            while not calls:
                calls = errand.send({})
            self._underway[g] = _Underway(errand, self._crew.dispatch(calls))
        except StopIteration:
            pass
        finally:
            if g not in self._underway:
                errand.close()

    def _put_off(self, refusal: DistoptError) -> None:
        self._next_try = time.monotonic() + self._options.hang_timeout
        notify(f"{refusal} Until then its nodes are missing.")
