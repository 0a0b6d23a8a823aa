"""A crew of Ray actors: started, called, watched and replaced."""

import pickle
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import ray

from distopt.errors import ClusterError, DistoptError
from distopt.model.routing import Network
from distopt.options import Request
from distopt.runtime.actor import VERSIONS, Actor, Reply
from distopt.runtime.autoscaling import hosts_for
from distopt.runtime.crew import GroupsLost
from distopt.runtime.hosts import list_hosts, on, silent
from distopt.runtime.placement import Host, Post, least_loaded, pin_classes, place
from distopt.runtime.shipping import Parcel
from distopt.runtime.watchdog import Finding, Member, Watchdog

_POLL_SECONDS = 0.1
_ROLL_CALL_SECONDS, _FAREWELL_SECONDS = 2.0, 10.0

# An actor that asked for a CPU would wait for ever once they ran out, so hosts are chosen here.
_RemoteActor = ray.remote(num_cpus=0, max_concurrency=2, enable_task_events=False)(Actor)


class RayCrew:
    is_remote = True

    def __init__(self, network: Network, request: Request, announce: Callable[[str], None]) -> None:
        self._network, self._announce = network, announce
        self._ports, self.hang_timeout = request.link_ports, request.hang_timeout
        pins = request.pin or {}
        classes = pin_classes(network, pins, request.actors)
        hosts = hosts_for(network, classes, list_hosts, request.actors or 1)
        posts = place(network, hosts, request.actors, pins)
        self.group_of = np.zeros(len(network.labels), np.intp)
        for g, post in enumerate(posts):
            self.group_of[post.nodes] = g
        announce(f"Starting {len(posts):,} actor{'s' * (len(posts) > 1)}")
        self._members = [_start(post) for post in posts]
        self._run = 0  # names the present links
        self._unfinished: dict[Any, int] = {}  # calls, and their groups
        self._finding: Finding | None = None  # a loss not yet made good
        self._shunned: set[str] = set()
        self._traffic = np.zeros(2, int)

    def call(self, name: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        for _ in self._replies():
            pass  # to a call that was cut short
        new = {g: () for g, member in enumerate(self._members) if member.pid is None}
        for g, (pid, versions) in self._values("introduce", new):
            self._members[g].pid = pid
            if versions != VERSIONS:
                what = f"has {versions}, and the driver {VERSIONS}. Install the same everywhere"
                raise ClusterError(self._describe(Finding(g, what)))
        return dict(self._values(name, arguments))

    def connect(self, peers: Mapping[int, list[int]]) -> None:
        self._run, linked = secrets.randbits(64), {g: own for g, own in peers.items() if own}
        keys = self.call("make_key", {g: (g, self._run) for g in linked})
        admitted = {g: (self._ports, {p: keys[p] for p in own}) for g, own in linked.items()}
        addresses = self.call("listen", admitted)
        self.call("dial", {g: ({p: addresses[p] for p in own},) for g, own in linked.items()})

    def replace_lost(self) -> set[int]:
        finding = self._finding
        assert finding is not None
        # Actors that died together are one failure, not several.
        lost = {finding.group} | self._dead(range(len(self._members)))
        self._shun_faulty_hosts(finding, lost)
        posts = [member.post for member in self._members]
        working = {host.id for host in self._working_hosts()}
        lost |= {g for g, post in enumerate(posts) if post.host.id not in working}
        self._unfinished = {call: g for call, g in self._unfinished.items() if g not in lost}
        load = Counter(post.host.id for g, post in enumerate(posts) if g not in lost)
        for g in lost:
            ray.kill(self._members[g].actor)
        homeless = [(posts[g].pin, posts[g].nodes) for g in sorted(lost)]
        try:
            hosts = hosts_for(self._network, homeless, self._working_hosts, cpus=1)
        except ClusterError as refusal:
            raise ClusterError(f"{self._describe(finding)} {refusal}") from None
        for g in sorted(lost):
            post = posts[g]
            suitable = [host for host in hosts if host.suits(post.pin)]
            # Its own host first, where its neighbours and perhaps its files are.
            host = least_loaded([h for h in suitable if h.id == post.host.id] or suitable, load)
            load[host.id] += 1
            self._members[g] = _start(Post(post.nodes, post.pin, host))
        self._finding = None
        return lost

    def places(self) -> list[tuple[str, int]]:
        return [(member.post.host.name, member.pid or 0) for member in self._members]

    def traffic(self) -> tuple[int, int]:
        return int(self._traffic[0]), int(self._traffic[1])

    def close(self) -> None:
        if not ray.is_initialized():
            return
        for member in self._members:
            ray.kill(member.actor)
        alive = {g for g, m in enumerate(self._members) if m.post.host.id not in self._shunned}
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while (alive := alive - self._dead(alive)) and time.monotonic() < deadline:
            time.sleep(0.01)

    def _values(
        self, name: str, arguments: Mapping[int, tuple[Any, ...]]
    ) -> Iterator[tuple[int, Any]]:
        for g, given in arguments.items():
            work = self._members[g].actor.work
            has_parcel = any(isinstance(argument, Parcel) for argument in given)
            sent = given if has_parcel else pickle.dumps(given, protocol=5)
            self._unfinished[work.remote(name, sent)] = g
        try:
            for g, reply in self._replies():
                if reply.fault:
                    raise reply.fault
                yield g, reply.value
        except (GroupsLost, DistoptError):
            # The others may be waiting for a message that will never come.
            for g in self._unfinished.values():
                self._members[g].actor.abort.remote(self._run)
            raise

    def _replies(self) -> Iterator[tuple[int, Reply]]:
        calls, watchdog = self._unfinished, None
        while calls:
            for call in ray.wait(list(calls), num_returns=len(calls), timeout=_POLL_SECONDS)[0]:
                g = calls.pop(call)
                reply = self._reply(g, call)
                self._traffic += reply.traffic
                yield g, reply
            if calls:
                watchdog = watchdog or Watchdog(self._members, self.hang_timeout, self._remark)
                if finding := watchdog.look():
                    raise self._lose(finding)

    def _reply(self, g: int, call: Any) -> Reply:
        try:
            return pickle.loads(ray.get(call))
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
        dead = set()
        if pulses:
            for pulse in ray.wait([*pulses], num_returns=len(pulses), timeout=_ROLL_CALL_SECONDS)[
                0
            ]:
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


def _start(post: Post) -> Member:
    return Member(post, _RemoteActor.options(scheduling_strategy=on(post.host)).remote())
