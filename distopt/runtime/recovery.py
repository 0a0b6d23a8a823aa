"""Trying again after groups were lost."""

from collections.abc import Callable
from typing import TypeVar

from distopt.cluster.crew import GroupsLost
from distopt.errors import ClusterError
from distopt.runtime.session import Session

T = TypeVar("T")


class Recovery:
    def __init__(self, session: Session, most: int, announce: Callable[[str], None]) -> None:
        self._session, self._most, self._announce = session, most, announce
        self.restarts = 0
        self._has_lost = False

    def attempt(self, work: Callable[[], T]) -> T:
        """``work`` must set up whatever is missing, since lost groups come back empty."""
        allowed = self.restarts + self._most
        while True:
            try:
                if self._has_lost:
                    self._replace(may_wait=True)
                return work()
            except GroupsLost as lost:
                self._has_lost = True
                if self.restarts == allowed:
                    raise ClusterError(
                        f"{lost} The run had already been restarted max_restarts={self._most} "
                        "times. Look at that host's memory and Ray logs, and at any firewall "
                        "(link_ports= sets the ports to open). checkpoint= keeps a run's progress."
                    ) from None
                self.restarts += 1
                self._announce(f"{lost} Recovering")

    def replace_at_once(self) -> set[int]:
        """For a run that goes on without the lost groups while their replacements start."""
        lost = self._replace(may_wait=False)
        self.restarts += 1
        return lost

    def _replace(self, may_wait: bool) -> set[int]:
        assert self._session.deployment is not None
        lost = self._session.deployment.replace_lost(may_wait)
        self._has_lost = False
        return lost
