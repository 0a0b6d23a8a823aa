"""Which actors a crew has and on which hosts, as nodes come and go and actors are lost."""

import time
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import ray

from distopt.arrays import Ints
from distopt.cluster.actor import Actor
from distopt.cluster.crew import Worker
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
from distopt.cluster.watchdog import Finding, Member
from distopt.errors import ClusterError
from distopt.model.routing import Network
from distopt.options import Pin, Request

_ROLL_CALL_SECONDS, _FAREWELL_SECONDS = 2.0, 10.0

# An actor that asked for a CPU would wait for ever once they ran out, so hosts are chosen here.
# One thread works, one may wait for something to relay, and one answers all else.
_RemoteActor = ray.remote(num_cpus=0, max_concurrency=3, enable_task_events=False)(Actor)


class Staff:
    def __init__(
        self,
        worker: Callable[[], Worker],
        network: Network,
        request: Request,
        announce: Callable[[str], None],
    ) -> None:
        self._worker, self._network = worker, network
        pins = request.pin or {}
        classes = pin_classes(network, pins, request.actors)
        hosts = hosts_for(network, classes, list_hosts, request.actors or 1)
        posts = place(network, hosts, request.actors, pins)
        self.group_of, self._most_actors = _groups_of(posts), most_actors(posts, request.actors)
        announce(f"Starting {len(posts):,} actor{'s' * (len(posts) > 1)}")
        self.members = [self._start(post) for post in posts]
        self._shunned: set[str] = set()

    def regroup(
        self, network: Network, earlier: list[int | None], pins: list[Pin | None]
    ) -> dict[int, int]:
        """As `Crew.regroup`. Returns the new number of each group that stays."""
        posts = [replace(member.post, nodes=[]) for member in self.members]
        for node, number in enumerate(earlier):
            if number is not None:
                posts[self.group_of[number]].nodes.append(node)
        kept = [g for g, post in enumerate(posts) if post.nodes]
        posts = [posts[g] for g in kept]
        for node in (node for node, number in enumerate(earlier) if number is None):
            self._admit(network, posts, node, pins[node])

        number_of = {g: new for new, g in enumerate(kept)}
        self._end(set(range(len(self.members))).difference(kept))
        self.members = [replace(self.members[g], post=posts[number_of[g]]) for g in kept]
        self.members += map(self._start, posts[len(kept) :])
        self._network, self.group_of = network, _groups_of(posts)
        return number_of

    def dismiss(self, finding: Finding, lost: set[int]) -> set[int]:
        """Ends these actors, and all others on hosts that have failed. Returns them all."""
        self._shun_faulty_hosts(finding, lost)
        working = {host.id for host in self._working_hosts()}
        lost = lost | {g for g, m in enumerate(self.members) if m.post.host.id not in working}
        self._end(lost)
        return lost

    def refill(self, finding: Finding, lost: set[int], may_wait: bool) -> None:
        posts = [member.post for member in self.members]
        load = Counter(post.host.id for g, post in enumerate(posts) if g not in lost)
        homeless = [(posts[g].pin, posts[g].nodes) for g in sorted(lost)]
        try:
            hosts = hosts_for(self._network, homeless, self._working_hosts, 1, may_wait)
        except ClusterError as refusal:
            raise ClusterError(f"{self.describe(finding)} {refusal}") from None
        for g in sorted(lost):
            post = posts[g]
            suitable = [host for host in hosts if host.suits(post.pin)]
            # Its own host first, where its neighbours and perhaps its files are.
            host = least_loaded([h for h in suitable if h.id == post.host.id] or suitable, load)
            load[host.id] += 1
            self.members[g] = self._start(Post(post.nodes, post.pin, host))

    def dead(self, groups: Iterable[int]) -> set[int]:
        pulses = {self.members[g].actor.pulse.remote(): g for g in groups}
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

    def describe(self, finding: Finding) -> str:
        post = self.members[finding.group].post
        nodes = self._network.names(post.nodes)
        return f"The actor of {nodes} on host {post.host.name} {finding.what}."

    def close(self) -> None:
        if not ray.is_initialized():
            return
        self._end(range(len(self.members)))
        alive = {g for g, m in enumerate(self.members) if m.post.host.id not in self._shunned}
        deadline = time.monotonic() + _FAREWELL_SECONDS
        while (alive := alive - self.dead(alive)) and time.monotonic() < deadline:
            time.sleep(0.01)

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

    def _working_hosts(self) -> list[Host]:
        return [host for host in list_hosts() if host.id not in self._shunned]

    def _shun_faulty_hosts(self, finding: Finding, lost: set[int]) -> None:
        in_doubt = {host.id: host for host in (self.members[g].post.host for g in lost)}
        self._shunned |= silent(in_doubt.values())
        if finding.blames_host:
            blamed = self.members[finding.group].post.host.id
            others = [host for host in self._working_hosts() if host.id != blamed]
            pins = [m.post.pin for m in self.members if m.post.host.id == blamed]
            # With nowhere else to go, new links on the same host are the last hope.
            if all(any(host.suits(pin) for host in others) for pin in pins):
                self._shunned.add(blamed)

    def _start(self, post: Post) -> Member:
        actor = _RemoteActor.options(scheduling_strategy=on(post.host)).remote(self._worker)
        return Member(post, actor)

    def _end(self, groups: Iterable[int]) -> None:
        for g in groups:
            ray.kill(self.members[g].actor)


def _groups_of(posts: list[Post]) -> Ints:
    group_of = np.zeros(sum(len(post.nodes) for post in posts), np.intp)
    for g, post in enumerate(posts):
        group_of[post.nodes] = g
    return group_of
