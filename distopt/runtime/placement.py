"""Which nodes share an actor, and which host runs it."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pymetis

from distopt.errors import ClusterError, ModelError
from distopt.model.routing import Network
from distopt.options import Pin

_ONE_ACTOR_A_NODE_UP_TO = 32
_ACTOR_BYTES = 120 * 2**20  # Python, Ray and cvxpy, before any model


@dataclass(frozen=True)
class Host:
    id: str
    name: str
    address: tuple[str, int]  # of Ray's server on it
    resources: Mapping[str, float]
    labels: Mapping[str, str]

    @property
    def cpus(self) -> float:
        return self.resources.get("CPU", 0.0)

    def suits(self, pin: Pin | None) -> bool:
        """A host that offers no CPUs, as a head or a driver does, takes only pinned nodes."""
        if pin is None:
            return self.cpus > 0
        return pin in self.resources if isinstance(pin, str) else pin.items() <= self.labels.items()


@dataclass
class Post:
    """One actor's place."""

    nodes: list[int]
    pin: Pin | None
    host: Host


def place(
    network: Network, hosts: Sequence[Host], actors: int | None, pins: Mapping[Hashable, Pin]
) -> list[Post]:
    """Spreads actors over hosts by their CPUs, with few links between hosts or actors."""
    classes, size = _by_pin(network, pins), len(network.labels)
    if actors is None:
        cpus = int(sum(host.cpus for host in hosts))
        actors = size if size <= max(_ONE_ACTOR_A_NODE_UP_TO, cpus) else max(cpus, len(classes))
    if actors < len(classes):
        raise ModelError(
            f"pin needs at least {len(classes)} actors, not actors={actors}. Raise it."
        )
    posts: list[Post] = []
    spare = min(actors, size) - len(classes)
    extras = _apportion(spare, [len(nodes) - 1 for _, nodes in classes])
    for (pin, nodes), extra in zip(classes, extras, strict=True):
        suitable = [host for host in hosts if host.suits(pin)]
        if not suitable:
            raise no_host_for(network.labels[nodes[0]], pin)
        quotas = _quotas(extra + 1, suitable, Counter(post.host.id for post in posts))
        sizes = _apportion(len(nodes), [1.0] * (extra + 1))
        by_host = [sizes[a:b] for a, b in pairwise([0, *np.cumsum(quotas)])]
        shares = _partition(network, nodes, [sum(own) for own in by_host])
        for host, share, own in zip(suitable, shares, by_host, strict=True):
            posts += [Post(part, pin, host) for part in _partition(network, share, own)]
    _check_memory(posts)
    return sorted(posts, key=lambda post: post.nodes[0])


def no_host_for(label: Hashable, pin: Pin | None) -> ClusterError:
    if pin is None:
        return ClusterError(
            f"No working host offers CPUs, so node {label!r} has nowhere to run. Start a worker "
            "with ray start --address HEAD."
        )
    kind = "resource" if isinstance(pin, str) else "labels"
    return ClusterError(
        f"Node {label!r} is pinned to the {kind} {pin!r}, which no working host has. Start a "
        "worker that does (ray start --resources or --labels), or change the pin."
    )


def check_pins(network: Network, pins: Mapping[Hashable, Pin]) -> None:
    if not isinstance(pins, Mapping):
        raise ModelError(f"pin must be a dict from a node's label to its place, not {pins!r}.")
    for label, given in pins.items():
        if label not in network.number:
            raise ModelError(
                f"pin names {label!r}, which is not in the graph. {network.hint(label)}"
            )
        if not isinstance(given, str | Mapping):
            raise ModelError(f"pin[{label!r}] must be a Ray resource's name or a dict of labels.")


def _by_pin(network: Network, pins: Mapping[Hashable, Pin]) -> list[tuple[Pin | None, list[int]]]:
    classes: dict[str, tuple[Pin | None, list[int]]] = {}
    for node, label in enumerate(network.labels):
        pin = pins.get(label)
        key = repr(sorted(pin.items()) if isinstance(pin, Mapping) else pin)
        classes.setdefault(key, (pin, []))[1].append(node)
    # Pinned nodes have the least choice, so they go first.
    return sorted(classes.values(), key=lambda item: item[0] is None)


def least_loaded(hosts: Sequence[Host], load: Counter[str]) -> Host:
    """The host that would have the fewest actors for each CPU, with one more than ``load``."""
    return min(hosts, key=lambda host: (load[host.id] + 1) / max(host.cpus, 1.0))


def _quotas(count: int, hosts: Sequence[Host], load: Counter[str]) -> list[int]:
    before = load.copy()
    for _ in range(count):
        load[least_loaded(hosts, load).id] += 1
    return [load[host.id] - before[host.id] for host in hosts]


def _apportion(count: int, weights: Sequence[float]) -> list[int]:
    """Whole shares in proportion to the weights, by largest remainders."""
    exact = count * np.asarray(weights, float) / (sum(weights) or 1.0)
    shares = np.floor(exact).astype(int)
    shares[np.argsort(shares - exact, kind="stable")[: count - shares.sum()]] += 1
    return shares.tolist()


def _partition(network: Network, nodes: list[int], sizes: list[int]) -> list[list[int]]:
    """Parts of just these sizes. METIS comes close, and the few nodes over go to the next part."""
    wanted = [size for size in sizes if size]
    if 1 < len(wanted) < len(nodes):
        local = {node: k for k, node in enumerate(nodes)}
        adjacency = [[local[m] for m in network.neighbours[n] if m in local] for n in nodes]
        shares = [size / len(nodes) for size in wanted]
        shares[-1] = 1.0 - sum(shares[:-1])
        found = pymetis.part_graph(len(wanted), adjacency, tpwgts=shares, recursive=True)
        nodes = [nodes[k] for k in np.argsort(found[1], kind="stable")]
    return [sorted(nodes[a:b]) for a, b in pairwise([0, *np.cumsum(sizes, dtype=int)])]


def _check_memory(posts: list[Post]) -> None:
    for host in {post.host.id: post.host for post in posts}.values():
        count = sum(post.host is host for post in posts)
        memory = host.resources.get("memory", np.inf)
        if count * _ACTOR_BYTES > memory:
            raise ModelError(
                f"{count:,} actors need about {count * _ACTOR_BYTES / 2**30:.1f} GB, and host "
                f"{host.name} has {memory / 2**30:.1f} GB free. Lower actors= (--actors): one a "
                f"CPU, here {max(int(host.cpus), 1)}, is the fastest, and gives the same answer."
            )
