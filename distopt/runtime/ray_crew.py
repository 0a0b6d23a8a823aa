"""A crew of Ray actors: started, called, watched and replaced."""

import pickle
import secrets
import time
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ray

from distopt.errors import ClusterError, DistoptError
from distopt.model.routing import Network
from distopt.options import Request
from distopt.runtime.actor import Actor, Reply
from distopt.runtime.crew import GroupsLost
from distopt.runtime.placement import Host, Post, no_host_for, place
from distopt.runtime.watchdog import Finding, Watchdog, on, probe

_POLL_SECONDS = 0.1
_FAREWELL_SECONDS = 10.0


class RayCrew:
    is_remote = True

    def __init__(self, network: Network, request: Request, announce: Callable[[str], None]) -> None:
        self._network, self._ports, self.hang_timeout = (
            network,
            request.link_ports,
            request.hang_timeout,
        )
        self._posts = place(network, _hosts(), request.actors, request.pin or {})
        self.group_of = np.zeros(len(network.labels), np.intp)
        for g, post in enumerate(self._posts):
            self.group_of[post.nodes] = g
        announce(f"Starting {len(self._posts):,} actor{'s' * (len(self._posts) > 1)}")
        self._actors = [_start(post) for post in self._posts]
        self._pids: list[int | None] = [None] * len(self._posts)
        self._unfinished: dict[Any, int] = {}  # calls that were cut short
        self._findings: list[Finding] = []
        self._shunned: set[str] = set()
        self._traffic = np.zeros(2, int)

    def call(self, name: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        self._wait(self._unfinished, {})
        if new := {g: () for g, pid in enumerate(self._pids) if pid is None}:
            for g, pid in self._call("pid", new).items():
                self._pids[g] = pid
        return self._call(name, arguments)

    def connect(self, peers: Mapping[int, list[int]]) -> None:
        run, linked = secrets.randbits(64), {g: own for g, own in peers.items() if own}
        keys = self.call("make_key", {g: (g, run) for g in linked})
        admitted = {g: (self._ports, {p: keys[p] for p in own}) for g, own in linked.items()}
        addresses = self.call("listen", admitted)
        self.call("dial", {g: ({p: addresses[p] for p in own},) for g, own in linked.items()})

    def replace_lost(self) -> set[int]:
        findings, self._findings = self._findings, []
        lost = {finding.group for finding in findings} | self._dead()
        hosts = self._working_hosts(findings, lost)
        lost |= {g for g, post in enumerate(self._posts) if post.host.id not in hosts}
        self._unfinished = {call: g for call, g in self._unfinished.items() if g not in lost}
        load = Counter(post.host.id for g, post in enumerate(self._posts) if g not in lost)
        for g in sorted(lost):
            ray.kill(self._actors[g])
            post = self._posts[g]
            suitable = [host for host in hosts.values() if host.suits(post.pin)]
            if not suitable:
                cause = self._describe(findings[0]) if findings else ""
                raise ClusterError(
                    f"{cause} {no_host_for(self._network.labels[post.nodes[0]], post.pin)}"
                )
            # Its own host first, where its neighbours and perhaps its files are.
            post.host = min(
                suitable, key=lambda h: (h.id != post.host.id, load[h.id] / max(h.cpus, 1))
            )
            load[post.host.id] += 1
            self._actors[g], self._pids[g] = _start(post), None
        return lost

    def places(self) -> list[tuple[str, int]]:
        return [
            (post.host.name, pid or 0) for post, pid in zip(self._posts, self._pids, strict=True)
        ]

    def traffic(self) -> tuple[int, int]:
        return int(self._traffic[0]), int(self._traffic[1])

    def close(self) -> None:
        if not ray.is_initialized():
            return
        for actor in self._actors:
            ray.kill(actor)
        deadline = time.monotonic() + _FAREWELL_SECONDS
        waited_for = {g for g, pid in enumerate(self._pids) if pid} - {
            f.group for f in self._findings
        }
        while not waited_for <= self._dead() and time.monotonic() < deadline:
            time.sleep(0.02)

    def _call(self, name: str, arguments: Mapping[int, tuple[Any, ...]]) -> dict[int, Any]:
        self._unfinished = {
            self._actors[g].work.remote(name, pickle.dumps(given, protocol=5)): g
            for g, given in arguments.items()
        }
        values: dict[int, Any] = {}
        try:
            self._wait(self._unfinished, values, raises_faults=True)
        except (GroupsLost, DistoptError):
            # The others may be waiting for a message that will never come.
            for g in self._unfinished.values():
                self._actors[g].abort.remote()
            raise
        return values

    def _wait(
        self, calls: dict[Any, int], values: dict[int, Any], raises_faults: bool = False
    ) -> None:
        watchdog = Watchdog(self._actors, self._posts, self._pids, self.hang_timeout)
        while calls:
            for call in ray.wait(list(calls), num_returns=len(calls), timeout=_POLL_SECONDS)[0]:
                g = calls.pop(call)
                reply = self._reply(g, call)
                values[g] = reply.value
                self._traffic += reply.traffic
                if reply.fault and raises_faults:
                    raise reply.fault
            if calls and (finding := watchdog.look()):
                raise self._lose(finding)

    def _reply(self, g: int, call: Any) -> Reply:
        try:
            return pickle.loads(ray.get(call))
        except ray.exceptions.RayTaskError as error:
            raise DistoptError(self._describe(Finding(g, f"raised {error.cause!r}"))) from error
        except ray.exceptions.RayError as error:
            if getattr(error, "actor_init_failed", False):
                what = "could not start. Install the same distopt and Python on every host"
                raise ClusterError(self._describe(Finding(g, what))) from error
            raise self._lose(Finding(g, "died")) from None

    def _lose(self, finding: Finding) -> GroupsLost:
        self._findings.append(finding)
        return GroupsLost(self._describe(finding))

    def _describe(self, finding: Finding) -> str:
        post = self._posts[finding.group]
        return f"The actor of {self._network.names(post.nodes)} on host {post.host.name} {finding.what}."

    def _dead(self) -> set[int]:
        """Actors that died together are one failure, not several."""
        pulses = {actor.pulse.remote(): g for g, actor in enumerate(self._actors) if self._pids[g]}
        dead = set()
        for pulse in (
            ray.wait(list(pulses), num_returns=len(pulses), timeout=1.0)[0] if pulses else []
        ):
            try:
                ray.get(pulse)
            except ray.exceptions.RayError:
                dead.add(pulses[pulse])
        return dead

    def _working_hosts(self, findings: list[Finding], lost: set[int]) -> dict[str, Host]:
        """Ray takes up to a minute to notice a dead host, so ask those in doubt directly."""
        hosts = {host.id: host for host in _hosts() if host.id not in self._shunned}
        in_doubt = {self._posts[g].host.id for g in lost} & hosts.keys()
        if len(hosts) > 1:
            answers = probe([hosts[identity] for identity in in_doubt])
            silent = {i for i, answer in zip(in_doubt, answers, strict=True) if answer is None}
            self._shunned |= silent
            for host in (self._posts[f.group].host for f in findings if f.blames_host):
                others = [h for i, h in hosts.items() if i != host.id and i not in self._shunned]
                # With nowhere else to go, new links on the same host are the last hope.
                if all(
                    any(h.suits(p.pin) for h in others) for p in self._posts if p.host.id == host.id
                ):
                    self._shunned.add(host.id)
        return {identity: host for identity, host in hosts.items() if identity not in self._shunned}


def _hosts() -> list[Host]:
    alive = sorted((n for n in ray.nodes() if n["Alive"]), key=lambda n: n["NodeManagerAddress"])
    names = Counter(node["NodeManagerHostname"] for node in alive)
    return [
        Host(
            node["NodeID"],
            node[
                "NodeManagerHostname"
                if names[node["NodeManagerHostname"]] == 1
                else "NodeManagerAddress"
            ],
            node["Resources"],
            node.get("Labels", {}),
        )
        for node in alive
    ]


# An actor that asked for a CPU would wait for ever once they ran out, so hosts are chosen here.
_RemoteActor = ray.remote(num_cpus=0, max_concurrency=2, enable_task_events=False)(Actor)


def _start(post: Post) -> Any:
    return _RemoteActor.options(scheduling_strategy=on(post.host)).remote()
