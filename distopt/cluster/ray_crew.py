"""A crew of Ray actors: called, linked and watched."""

import pickle
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import ray

from distopt.cluster.actor import VERSIONS, Actor, Packed, Reply, unpack
from distopt.cluster.crew import Call, GroupsLost, Peers, Turn, Worker
from distopt.cluster.deadlines import Deadlines
from distopt.cluster.relay import Relay
from distopt.cluster.shipping import Parcel
from distopt.cluster.staff import Staff
from distopt.cluster.startup.connection import is_private
from distopt.cluster.startup.guards import check_worker
from distopt.cluster.watchdog import Finding, Watchdog
from distopt.errors import ClusterError, DistoptError
from distopt.model.routing import Network
from distopt.options import Pin, Request

T = TypeVar("T")

_POLL_SECONDS = 0.25  # how often the watchdog looks, during a call that takes longer


class RayCrew:
    is_remote = True

    def __init__(
        self,
        worker: Callable[[], Worker],
        network: Network,
        request: Request,
        announce: Callable[[str], None],
    ) -> None:
        self._staff, self._announce = Staff(worker, network, request, announce), announce
        self.group_of = self._staff.group_of
        self._ports, self.hang_timeout = request.link_ports, request.hang_timeout
        self._run = 0  # names the present links
        self._relay = Relay(self._staff.members, self._run)
        self._launched: dict[Any, int] = {}  # Ray's references to calls, and their groups
        self._collected: dict[int, Any] = {}
        self._cut_short: dict[Any, int] = {}  # calls whose replies no longer count
        self._deadlines = Deadlines()
        self._known_dead: set[int] = set()
        self._finding: Finding | None = None  # a loss not yet made good
        self._traffic, self._rounds = np.zeros(2, int), 0

    def call(self, calls: Mapping[int, Call[T]]) -> dict[int, T]:
        self._get_ready(calls)
        return self._values(self._submit(calls, is_for_worker=True))

    def launch(self, calls: Mapping[int, Call[Any]]) -> None:
        self._get_ready(calls)
        self._launched, self._collected = self._submit(calls, is_for_worker=True), {}

    def collect(self) -> dict[int, Any]:
        launched, self._launched = self._launched, {}
        return self._collected | self._values(launched)

    def connect(self, peers: Mapping[int, Peers]) -> None:
        self._get_ready(peers)
        self._run, talking = secrets.randbits(64), {g: own for g, own in peers.items() if any(own)}
        keys = self._manage({g: Call(Actor.make_key, g, self._run, self._rounds) for g in talking})
        addresses = self._manage(
            {
                g: Call(Actor.listen, self._ports, {p: keys[p] for p in own.linked})
                for g, own in talking.items()
                if own.linked
            }
        )
        self._manage(
            {
                g: Call(Actor.dial, {p: addresses[p] for p in own.linked}, own.relayed)
                for g, own in talking.items()
            }
        )
        self._relay = Relay(
            self._staff.members, self._run, [g for g in talking if talking[g].relayed]
        )

    def unavailable(self, seconds: float) -> set[int]:
        for call in _ended(self._cut_short, len(self._cut_short), seconds):
            self._outcome(self._cut_short.pop(call), call)
        return self._known_dead.union(self._cut_short.values())

    def dispatch(self, calls: Mapping[int, Call[T]]) -> Callable[[], dict[int, T]]:
        self._get_ready(calls)
        sent = self._submit(calls, is_for_worker=True)
        self._cut_short |= sent
        return partial(self._values_of_ended, sent)

    def call_in_time(
        self, calls: Mapping[int, Call[T]], turn: Turn, pacing: Collection[int]
    ) -> dict[int, T]:
        sent = self._submit(calls, is_for_worker=True, turn=turn)
        self._cut_short |= sent
        first = [call for call, g in sent.items() if g in pacing] or list(sent)
        ended = self._deadlines.wait(_ended, first, list(sent), turn.patience)
        return self._values_of_ended({call: self._cut_short.pop(call) for call in ended})

    @property
    def has_lost(self) -> bool:
        return self._finding is not None

    def regroup(self, network: Network, earlier: list[int | None], pins: list[Pin | None]) -> None:
        number_of = self._staff.regroup(network, earlier, pins)
        self.group_of, self._relay = self._staff.group_of, Relay(self._staff.members, self._run)
        self._cut_short = {c: number_of[g] for c, g in self._cut_short.items() if g in number_of}
        self._known_dead = {number_of[g] for g in self._known_dead if g in number_of}
        if (finding := self._finding) and finding.group in number_of:
            self._finding = replace(finding, group=number_of[finding.group])
        else:
            self._finding = Finding(min(self._known_dead), "died") if self._known_dead else None

    def replace_lost(self, may_wait: bool) -> set[int]:
        if (finding := self._finding) is None:
            return set()
        # Actors that died together are one failure, not several.
        others = set(range(len(self._staff.members))) if may_wait else set()
        dead = {finding.group} | self._known_dead | self._staff.dead(others)
        lost = self._known_dead = self._staff.dismiss(finding, dead)
        self._cut_short = {call: g for call, g in self._cut_short.items() if g not in lost}
        self._relay.calls.clear()
        self._staff.refill(finding, lost, may_wait)
        greetings = dict.fromkeys(sorted(lost), Call(Actor.introduce))
        self._cut_short |= self._submit(greetings, is_for_worker=False)
        self._finding, self._known_dead = None, set()
        return lost

    def places(self) -> list[tuple[str, int]]:
        return [(member.post.host.name, member.pid or 0) for member in self._staff.members]

    def traffic(self) -> tuple[int, int, int]:
        return int(self._traffic[0]), int(self._traffic[1]), self._rounds

    def close(self) -> None:
        self._staff.close()

    def _get_ready(self, groups: Collection[int]) -> None:
        """An actor takes one call at a time."""
        earlier = {call: g for call, g in self._cut_short.items() if g in groups}
        self._cut_short = {call: g for call, g in self._cut_short.items() if call not in earlier}
        try:
            for _ in self._replies(earlier):
                pass
        finally:
            self._cut_short |= earlier
        new = {g: Call(Actor.introduce) for g in groups if self._staff.members[g].pid is None}
        introduced = self._manage(new)
        if introduced and is_private():
            check_worker(min(pid for pid, _ in introduced.values()))  # all start alike
        for g, (pid, versions) in introduced.items():
            if versions != VERSIONS:
                what = f"has {versions}, and the driver {VERSIONS}. Install the same everywhere"
                raise ClusterError(self._staff.describe(Finding(g, what)))
            self._staff.members[g].pid = pid

    def _manage(self, calls: Mapping[int, Call[T]]) -> dict[int, T]:
        """Calls the actors themselves."""
        return self._values(self._submit(calls, is_for_worker=False))

    def _submit(
        self, calls: Mapping[int, Call[Any]], is_for_worker: bool, turn: Turn | None = None
    ) -> dict[Any, int]:
        submitted = {}
        for g, call in calls.items():
            has_parcel = any(isinstance(argument, Parcel) for argument in call.given)
            sent = call if has_parcel else pickle.dumps(call, protocol=5)
            submitted[self._staff.members[g].actor.work.remote(sent, is_for_worker, turn)] = g
        return submitted

    def _values(self, awaited: dict[Any, int]) -> dict[int, Any]:
        values: dict[int, Any] = {}
        groups = set(awaited.values())
        try:
            for g, reply in self._replies(awaited):
                if reply.fault:
                    raise reply.fault
                (values if g in groups else self._collected)[g] = reply.value
        except (GroupsLost, DistoptError, KeyboardInterrupt):
            # The others may be waiting for a message that will never come.
            self._cut_short |= awaited | self._launched
            self._launched = {}
            for g in self._cut_short.values():
                self._staff.members[g].actor.abort.remote(self._run)
            raise
        return values

    def _replies(self, awaited: dict[Any, int]) -> Iterator[tuple[int, Reply]]:
        """Empties ``awaited``, and meanwhile takes any reply to what was launched."""
        watchdog, relay = None, self._relay
        next_look = time.monotonic() + _POLL_SECONDS
        while awaited:
            others = [*self._launched, *relay.calls]
            wanted = 1 if others else len(awaited)
            ended = ray.wait([*awaited, *others], num_returns=wanted, timeout=_POLL_SECONDS)[0]
            for call in ended:
                if call in relay.calls:
                    g = relay.calls.pop(call)
                    relay.pass_on(g, self._get(g, call))
                    continue
                g = (awaited if call in awaited else self._launched).pop(call)
                yield g, self._opened(self._get(g, call))
            if awaited and time.monotonic() >= next_look:
                next_look = time.monotonic() + _POLL_SECONDS
                watchdog = watchdog or self._watchdog(awaited.values())
                if finding := watchdog.look():
                    raise self._lose(finding)

    def _watchdog(self, needed: Iterable[int]) -> Watchdog:
        """It leaves alone those that the run is going on without."""
        away = self._known_dead.union(self._cut_short.values()).difference(needed)
        return Watchdog(self._staff.members, away, self.hang_timeout, self._remark)

    def _values_of_ended(self, calls: Mapping[Any, int]) -> dict[int, Any]:
        """But for actors that have died."""
        packed = {g: self._outcome(g, call) for call, g in calls.items()}
        replies = {g: self._opened(own) for g, own in sorted(packed.items()) if own is not None}
        for fault in filter(None, (reply.fault for reply in replies.values())):
            raise fault
        return {g: reply.value for g, reply in replies.items()}

    def _opened(self, packed: Packed) -> Reply:
        reply = unpack(packed)
        self._traffic += reply.traffic
        self._rounds = max(self._rounds, reply.rounds)
        return reply

    def _outcome(self, g: int, call: Any) -> Any:
        """Of a call that has ended. It is None if the actor has died, which is noted."""
        try:
            return self._get(g, call)
        except GroupsLost:
            self._known_dead.add(g)
            return None

    def _get(self, g: int, call: Any) -> Any:
        try:
            return ray.get(call)
        except ray.exceptions.RayTaskError as error:
            raise DistoptError(
                self._staff.describe(Finding(g, f"raised {error.cause!r}"))
            ) from error
        except ray.exceptions.RayError as error:
            if getattr(error, "actor_init_failed", False):
                cause = str(error).strip().splitlines()[-1]
                what = f"could not start ({cause}). Install {VERSIONS} on every host"
                raise ClusterError(self._staff.describe(Finding(g, what))) from error
            raise self._lose(Finding(g, "died")) from None

    def _lose(self, finding: Finding) -> GroupsLost:
        self._finding = finding
        return GroupsLost(self._staff.describe(finding))

    def _remark(self, finding: Finding) -> None:
        self._announce(self._staff.describe(finding))


def _ended(calls: Iterable[Any], wanted: int, seconds: float) -> list[Any]:
    return ray.wait(list(calls), num_returns=wanted, timeout=seconds)[0] if wanted else []
