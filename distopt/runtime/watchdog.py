"""Telling a hung actor or a cut link from a slow solve. Ray notices neither."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import psutil
import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from distopt.runtime.actor import Pulse
from distopt.runtime.placement import Host, Post

_PULSE_SECONDS = 1.0
_PROBE_SECONDS = 10.0


@dataclass
class Finding:
    group: int
    what: str  # completes "The actor of node n on host h ..."
    blames_host: bool = False


@dataclass
class _Watch:
    pulse: Any = None  # asked and not yet answered
    asked: float = field(default_factory=time.monotonic)
    last: Pulse | None = None
    overdue: tuple[int, int] | None = None  # a message that was sent to it and has not arrived
    overdue_since: float = 0.0
    next_resend: float = 0.0


class Watchdog:
    """Watches during one call. An actor's second thread answers pulses while the first works."""

    def __init__(
        self,
        actors: Sequence[Any],
        posts: Sequence[Post],
        pids: Sequence[int | None],
        timeout: float,
    ) -> None:
        self._actors, self._posts, self._pids, self._timeout = actors, posts, pids, timeout
        self._watches = [_Watch() for _ in actors]

    def look(self) -> Finding | None:
        for g, watch in enumerate(self._watches):
            if finding := self._check_pulse(g, watch) or self._check_link(g, watch):
                return finding
        return None

    def _check_pulse(self, g: int, watch: _Watch) -> Finding | None:
        waited, pid = time.monotonic() - watch.asked, self._pids[g]
        if watch.pulse is None:
            if waited > _PULSE_SECONDS:
                watch.pulse, watch.asked = self._actors[g].pulse.remote(), time.monotonic()
        elif ray.wait([watch.pulse], timeout=0)[0]:
            try:
                watch.last, watch.pulse = ray.get(watch.pulse), None
            except ray.exceptions.RayError:
                return Finding(g, "died")
        elif pid is None:
            # Actors start a few at a time, and importing cvxpy is slow on a busy host.
            if waited > self._timeout + 60 + 2 * len(self._actors):
                return Finding(g, "did not start")
        elif waited > self._timeout:
            # Compiled code can keep the pulse thread from running, so see if the process works.
            is_working = probe([self._posts[g].host], pid)[0]
            if not is_working and not ray.wait([watch.pulse], timeout=0)[0]:
                how = "hung" if is_working is False else "could not be reached"
                return Finding(g, f"{how} for {waited:.0f} s", blames_host=is_working is None)
            watch.asked = time.monotonic()
        return None

    def _check_link(self, g: int, watch: _Watch) -> Finding | None:
        awaited = watch.last.awaiting if watch.last else None
        sender = self._watches[awaited[0]].last if awaited else None
        if not awaited or not sender or sender.sent.get(g, 0) <= awaited[1]:
            watch.overdue = None  # nothing awaited, or the sender is still at work
            return None
        now, peer = time.monotonic(), awaited[0]
        if watch.overdue != awaited:
            watch.overdue, watch.overdue_since = awaited, now
            watch.next_resend = now + 2 * _PULSE_SECONDS
        # Only what a pulse has confirmed counts: a stale one may be from an actor now hung.
        if watch.pulse is not None or self._watches[peer].pulse is not None:
            return None
        waited = watch.asked - watch.overdue_since
        if waited > self._timeout:
            there = self._posts[peer].host.name
            return Finding(
                g, f"got no message from host {there} for {waited:.0f} s", blames_host=True
            )
        if now > watch.next_resend:
            self._actors[peer].resend.remote(g)
            watch.next_resend = now + max(2 * _PULSE_SECONDS, waited / 4)
        return None


def probe(hosts: Sequence[Host], pid: int | None = None) -> list[bool | None]:
    """For each host: None if it does not answer, and else whether process ``pid`` is using CPU."""

    def is_working() -> bool:
        try:
            return pid is None or psutil.Process(pid).cpu_percent(interval=1.0) > 4
        except psutil.Error:
            return False

    task = ray.remote(num_cpus=0, max_retries=0)(is_working)
    asked = [task.options(scheduling_strategy=on(host)).remote() for host in hosts]
    ready = ray.wait(asked, num_returns=len(asked), timeout=_PROBE_SECONDS)[0]
    answers: list[bool | None] = []
    for question in asked:
        try:
            answers.append(ray.get(question) if question in ready else None)
        except ray.exceptions.RayError:
            answers.append(None)
    return answers


def on(host: Host) -> Any:
    return NodeAffinitySchedulingStrategy(host.id, soft=False)
