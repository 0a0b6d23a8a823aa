"""A crew of Ray actors: started, called, watched and replaced."""

import pickle
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any, TypeVar

import numpy as np
import ray

from distopt.arrays import Ints
from distopt.cluster.actor import VERSIONS, Actor, Packed, Reply, unpack
from distopt.cluster.crew import Call, GroupsLost, Peers, Turn, Worker
from distopt.cluster.deadlines import Deadlines
from distopt.cluster.placing.autoscaling import hosts_for
from distopt.cluster.placing.hosts import list_hosts, on, silent
from distopt.cluster.placing.placement import (
    Host,
    Post,
    least_loaded,
    most_actors,
    pin_classes,
    place,
    post_to_share,
)
from distopt.cluster.relay import Relay
from distopt.cluster.shipping import Parcel
from distopt.cluster.watchdog import Finding, Member, Watchdog
from distopt.errors import ClusterError, DistoptError
from distopt.model.routing import Network
from distopt.options import Pin, Request

T = TypeVar("T")

_POLL_SECONDS = 0.25  # how often the watchdog looks, during a call that takes longer
_ROLL_CALL_SECONDS, _FAREWELL_SECONDS = 2.0, 10.0

# An actor that asked for a CPU would wait for ever once they ran out, so hosts are chosen here.
# One thread works, one may wait for something to relay, and one answers all else.
_RemoteActor = ray.remote(num_cpus=0, max_concurrency=3, enable_task_events=False)(Actor)


class RayCrew:
    is_remote = True

    def __init__(
        self,
        worker: Callable[[], Worker],
        network: Network,
        request: Request,
        announce: Callable[[str], None],
    ) -> None:
        self._worker, self._network, self._announce = worker, network, announce
        self._ports, self.hang_timeout = request.link_ports, request.hang_timeout
        pins = request.pin or {}
        classes = pin_classes(network, pins, request.actors)
        hosts = hosts_for(network, classes, list_hosts, request.actors or 1)
        posts = place(network, hosts, request.actors, pins)
        self.group_of, self._most_actors = _groups_of(posts), most_actors(posts, request.actors)
        announce(f"Starting {len(posts):,} actor{'s' * (len(posts) > 1)}")
        self._members = [self._start(post) for post in posts]
        self._run = 0  # names the present links
        self._relay = Relay(self._members, self._run)
        self._launched: dict[Any, int] = {}  # Ray's references to calls, and their groups
        self._collected: dict[int, Any] = {}
        self._cut_short: dict[Any, int] = {}  # calls whose replies no longer count
        self._turns, self._deadlines = count(1), Deadlines()
        self._known_dead: set[int] = set()
        self._finding: Finding | None = None  # a loss not yet made good
        self._shunned: set[str] = set()
        self._traffic, self._rounds = np.zeros(2, int), 0

    def call(self, calls: Mapping[int, Call[T]]) -> dict[int, T]:
        self._get_ready()
        return self._values(self._submit(calls, is_for_worker=True))

    def launch(self, calls: Mapping[int, Call[Any]]) -> None:
        self._get_ready()
        self._launched, self._collected = self._submit(calls, is_for_worker=True), {}

    def collect(self) -> dict[int, Any]:
        launched, self._launched = self._launched, {}
        return self._collected | self._values(launched)

    def connect(self, peers: Mapping[int, Peers]) -> None:
        self._get_ready()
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
        self._relay = Relay(self._members, self._run, [g for g in talking if talking[g].relayed])

    def unavailable(self, seconds: float) -> set[int]:
        for call in _ended(self._cut_short, len(self._cut_short), seconds):
            self._outcome(self._cut_short.pop(call), call)
        return self._known_dead.union(self._cut_short.values())

    def call_in_time(self, calls: Mapping[int, Call[T]], patience: float) -> dict[int, T]:
        turn = Turn(next(self._turns), frozenset(calls), patience)
        awaited = self._submit(calls, is_for_worker=True, turn=turn)
        self._cut_short |= awaited
        ended = self._deadlines.wait(partial(_ended, awaited), len(awaited), patience)
        packed = {awaited[call]: self._outcome(self._cut_short.pop(call), call) for call in ended}
        replies = {g: self._opened(own) for g, own in sorted(packed.items()) if own is not None}
        for fault in filter(None, (reply.fault for reply in replies.values())):
            raise fault
        return {g: reply.value for g, reply in replies.items()}

    @property
    def has_lost(self) -> bool:
        return self._finding is not None

    def regroup(self, network: Network, earlier: list[int | None], pins: list[Pin | None]) -> None:
        posts = [replace(member.post, nodes=[]) for member in self._members]
        for node, number in enumerate(earlier):
            if number is not None:
                posts[self.group_of[number]].nodes.append(node)
        kept = [g for g, post in enumerate(posts) if post.nodes]
        posts = [posts[g] for g in kept]
        for node in (node for node, number in enumerate(earlier) if number is None):
            self._admit(network, posts, node, pins[node])

        number_of = {g: new for new, g in enumerate(kept)}
        for g in set(range(len(self._members))).difference(kept):
            ray.kill(self._members[g].actor)
        self._members = [replace(self._members[g], post=posts[number_of[g]]) for g in kept]
        self._members += map(self._start, posts[len(kept) :])
        self._network, self.group_of = network, _groups_of(posts)
        self._relay = Relay(self._members, self._run)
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
        others = set(range(len(self._members))) if may_wait else set()
        lost = {finding.group} | self._known_dead | self._dead(others)
        self._shun_faulty_hosts(finding, lost)
        posts = [member.post for member in self._members]
        working = {host.id for host in self._working_hosts()}
        lost |= {g for g, post in enumerate(posts) if post.host.id not in working}
        self._cut_short = {call: g for call, g in self._cut_short.items() if g not in lost}
        self._relay.calls.clear()
        load = Counter(post.host.id for g, post in enumerate(posts) if g not in lost)
        for g in lost:
            ray.kill(self._members[g].actor)
        homeless = [(posts[g].pin, posts[g].nodes) for g in sorted(lost)]
        self._known_dead = set(lost)
        try:
            hosts = hosts_for(self._network, homeless, self._working_hosts, 1, may_wait)
        except ClusterError as refusal:
            raise ClusterError(f"{self._describe(finding)} {refusal}") from None
        for g in sorted(lost):
            post = posts[g]
            suitable = [host for host in hosts if host.suits(post.pin)]
            # Its own host first, where its neighbours and perhaps its files are.
            host = least_loaded([h for h in suitable if h.id == post.host.id] or suitable, load)
            load[host.id] += 1
            self._members[g] = self._start(Post(post.nodes, post.pin, host))
            self._cut_short |= self._submit({g: Call(Actor.introduce)}, is_for_worker=False)
        self._finding, self._known_dead = None, set()
        return lost

    def places(self) -> list[tuple[str, int]]:
        return [(member.post.host.name, member.pid or 0) for member in self._members]

    def traffic(self) -> tuple[int, int, int]:
        return int(self._traffic[0]), int(self._traffic[1]), self._rounds

    def close(self) -> None:
        if not ray.is_initialized():
            return
        for member in self._members:
            ray.kill(member.actor)
        alive = {g for g, m in enumerate(self._members) if m.post.host.id not in self._shunned}
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while (alive := alive - self._dead(alive)) and time.monotonic() < deadline:
            time.sleep(0.01)

    def _get_ready(self) -> None:
        for _ in self._replies(self._cut_short):
            pass
        new = {g: Call(Actor.introduce) for g, m in enumerate(self._members) if m.pid is None}
        for g, (pid, versions) in self._manage(new).items():
            self._members[g].pid = pid
            if versions != VERSIONS:
                what = f"has {versions}, and the driver {VERSIONS}. Install the same everywhere"
                raise ClusterError(self._describe(Finding(g, what)))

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
            submitted[self._members[g].actor.work.remote(sent, is_for_worker, turn)] = g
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
                self._members[g].actor.abort.remote(self._run)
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
                watchdog = watchdog or Watchdog(self._members, self.hang_timeout, self._remark)
                if finding := watchdog.look():
                    raise self._lose(finding)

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

    def _admit(self, network: Network, posts: list[Post], node: int, pin: Pin | None) -> None:
        shared = post_to_share(posts, pin, network.neighbours[node])
        if shared is None or len(posts) < self._most_actors:
            load, hosts = Counter(post.host.id for post in posts), self._working_hosts()
            if shared is None:
                hosts = hosts_for(network, [(pin, [node])], self._working_hosts, cpus=1)
            suitable = [h for h in hosts if h.suits(pin) and not (shared and load[h.id] >= h.room)]
            if suitable:
                posts.append(Post([node], pin, least_loaded(suitable, load)))
                return
        assert shared is not None
        shared.nodes.append(node)

    def _get(self, g: int, call: Any) -> Any:
        try:
            return ray.get(call)
        except ray.exceptions.RayTaskError as error:
            raise DistoptError(self._describe(Finding(g, f"raised {error.cause!r}"))) from error
        except ray.exceptions.RayError as error:
            if getattr(error, "actor_init_failed", False):
                cause = str(error).strip().splitlines()[-1]
                what = f"could not start ({cause}). Install {VERSIONS} on every host"
                raise ClusterError(self._describe(Finding(g, what))) from error
            raise self._lose(Finding(g, "died")) from None

    def _lose(self, finding: Finding) -> GroupsLost:
        self._finding = finding
        return GroupsLost(self._describe(finding))

    def _remark(self, finding: Finding) -> None:
        self._announce(self._describe(finding))

    def _describe(self, finding: Finding) -> str:
        post = self._members[finding.group].post
        nodes = self._network.names(post.nodes)
        return f"The actor of {nodes} on host {post.host.name} {finding.what}."

    def _dead(self, groups: Iterable[int]) -> set[int]:
        pulses = {self._members[g].actor.pulse.remote(): g for g in groups}
        if not pulses:
            return set()
        dead = set()
        answered, _ = ray.wait([*pulses], num_returns=len(pulses), timeout=_ROLL_CALL_SECONDS)
        for pulse in answered:
            try:
                ray.get(pulse)
            except ray.exceptions.RayError:
                dead.add(pulses[pulse])
        return dead

    def _working_hosts(self) -> list[Host]:
        return [host for host in list_hosts() if host.id not in self._shunned]

    def _shun_faulty_hosts(self, finding: Finding, lost: set[int]) -> None:
        in_doubt = {host.id: host for host in (self._members[g].post.host for g in lost)}
        self._shunned |= silent(in_doubt.values())
        if finding.blames_host:
            blamed = self._members[finding.group].post.host.id
            others = [host for host in self._working_hosts() if host.id != blamed]
            pins = [m.post.pin for m in self._members if m.post.host.id == blamed]
            # With nowhere else to go, new links on the same host are the last hope.
            if all(any(host.suits(pin) for host in others) for pin in pins):
                self._shunned.add(blamed)

    def _start(self, post: Post) -> Member:
        actor = _RemoteActor.options(scheduling_strategy=on(post.host)).remote(self._worker)
        return Member(post, actor)


def _groups_of(posts: list[Post]) -> Ints:
    group_of = np.zeros(sum(len(post.nodes) for post in posts), np.intp)
    for g, post in enumerate(posts):
        group_of[post.nodes] = g
    return group_of


def _ended(calls: Iterable[Any], wanted: int, seconds: float) -> list[Any]:
    return ray.wait(list(calls), num_returns=wanted, timeout=seconds)[0] if wanted else []
