"""Telling a hung actor or a cut link from a slow solve. Ray notices neither."""

import time
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import ray

from distopt.cluster.actor import Pulse
from distopt.cluster.placing.hosts import is_computing, silent
from distopt.cluster.placing.placement import Post

_PULSE_SECONDS = 0.5
_RESEND_SECONDS = 1.0
# Actors start a few at a time, and importing cvxpy is slow on a busy host.
_START_SECONDS, _START_SECONDS_EACH = 60.0, 2.0


@dataclass
class Member:
    """An actor, and where it runs."""

    post: Post
    actor: Any
    pid: int | None = None  # known once it has started


@dataclass
class Finding:
    group: int
    what: str  # completes "The actor of node n on host h ..."
    blames_host: bool = False


@dataclass
class _Watch:
    pulse: Any = None  # asked and not yet answered
    asked: float = field(default_factory=time.monotonic)
    excused: float = 0.0  # when its silence was last found to be harmless
    last: Pulse | None = None
    last_asked: float = 0.0  # `last` is no older than this
    changed: float = 0.0  # when a pulse last differed from the one before
    overdue_since: float | None = None  # of a message that was sent to it and has not arrived
    next_resend: float = 0.0


class Watchdog:
    """Watches during one call. An actor's second thread answers pulses while the first works."""

    def __init__(
        self,
        members: Sequence[Member],
        unwatched: Collection[int],
        timeout: float,
        remark: Callable[[Finding], None],
    ) -> None:
        self._members, self._timeout, self._remark = members, timeout, remark
        self._watches, self._unwatched = [_Watch() for _ in members], unwatched

    def look(self) -> Finding | None:
        for g, watch in enumerate(self._watches):
            if g in self._unwatched:
                continue
            if finding := self._check_pulse(g, watch) or self._check_link(g, watch):
                return finding
        return None

    def _check_pulse(self, g: int, watch: _Watch) -> Finding | None:
        now = time.monotonic()
        if watch.pulse is None:
            if now - watch.asked > _PULSE_SECONDS:
                watch.pulse, watch.asked = self._members[g].actor.pulse.remote(), now
        elif _is_ready(watch.pulse):
            try:
                self._note(g, watch, ray.get(watch.pulse))
            except ray.exceptions.RayError:
                return Finding(g, "died")
        elif now - max(watch.asked, watch.excused) > self._timeout:
            finding = self._explain_silence(g, now - watch.asked)
            watch.excused = time.monotonic()
            return None if _is_ready(watch.pulse) else finding
        return None

    def _note(self, g: int, watch: _Watch, pulse: Pulse) -> None:
        now = time.monotonic()
        if pulse != watch.last:
            watch.changed, watch.overdue_since = now, None
        elif pulse.is_busy and not pulse.awaiting and now - watch.changed > self._timeout:
            self._remark(Finding(g, "is still at work, and the others are waiting for it"))
            watch.changed = now
        watch.last, watch.last_asked, watch.pulse = pulse, watch.asked, None

    def _explain_silence(self, g: int, seconds: float) -> Finding | None:
        host, pid = self._members[g].post.host, self._members[g].pid
        if silent([host]):
            return Finding(g, f"could not be reached for {seconds:.0f} s", blames_host=True)
        if pid is None:
            allowed = self._timeout + _START_SECONDS + _START_SECONDS_EACH * len(self._members)
            return Finding(g, f"did not start in {seconds:.0f} s") if seconds > allowed else None
        # A solver in compiled code can keep the pulse's thread from running.
        return None if is_computing(host, pid) else Finding(g, f"hung for {seconds:.0f} s")

    def _check_link(self, g: int, watch: _Watch) -> Finding | None:
        if not watch.last or not watch.last.awaiting:
            return None
        (peer, number), now = watch.last.awaiting, time.monotonic()
        sender = self._watches[peer]
        if not sender.last or sender.last.sent.get(g, 0) <= number:
            return None  # not yet sent
        if watch.overdue_since is None:
            watch.overdue_since, watch.next_resend = now, now + _RESEND_SECONDS
        # Only while both ends answer is the link to blame.
        waited = min(watch.last_asked, sender.last_asked) - watch.overdue_since
        if waited > self._timeout:
            there = self._members[peer].post.host.name
            what = f"got no message from host {there} for {waited:.0f} s"
            return Finding(g, what, blames_host=True)
        if waited > 0 and now > watch.next_resend:
            self._members[peer].actor.resend.remote(g)
            watch.next_resend = now + max(_RESEND_SECONDS, waited / 8)
        return None


def _is_ready(call: Any) -> bool:
    return bool(ray.wait([call], timeout=0)[0])
