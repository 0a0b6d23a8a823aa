"""Which nodes share an actor, and which host runs it."""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from distopt.arrays import Ints
from distopt.cluster.placing.partition import partition
from distopt.errors import ClusterError, ModelError, notify
from distopt.model.routing import Network
from distopt.options import Pin

_ONE_ACTOR_A_NODE_UP_TO = 32
_ACTOR_BYTES = 120 * 2**20  # Python, Ray and cvxpy take two thirds of it, before any model

PinClass = tuple[Pin | None, list[int]]  # a pin, and the nodes that have it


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

    @property
    def memory(self) -> float:
        return self.resources.get("memory", math.inf)

    @property
    def room(self) -> float:
        """How many actors its memory holds."""
        return np.floor(self.memory / _ACTOR_BYTES)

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
    classes = pin_classes(network, pins, actors)
    for pin, nodes in classes:
        if not any(host.suits(pin) for host in hosts):
            raise no_host_for(network.labels[nodes[0]], pin)
    if actors is None:
        quotas = _default_quotas(classes, hosts)
    else:
        quotas = _quotas(classes, hosts, actors)
        _check_memory(quotas, hosts)
    posts: list[Post] = []
    for (pin, nodes), counts in zip(classes, quotas, strict=True):
        sizes = _apportion(len(nodes), [1.0] * sum(counts))
        by_host = [sizes[a:b] for a, b in pairwise([0, *np.cumsum(counts)])]
        shares = partition(network.neighbours, nodes, [sum(own) for own in by_host])
        for host, share, own in zip(hosts, shares, by_host, strict=True):
            posts += [Post(part, pin, host) for part in partition(network.neighbours, share, own)]
    return sorted(posts, key=lambda post: post.nodes[0])


def most_actors(posts: Sequence[Post], actors: int | None) -> int:
    """As nodes are added, given the first posts: an actor for each, if that is how it began."""
    has_one_each = all(len(post.nodes) == 1 for post in posts)
    return actors or max(len(posts), _ONE_ACTOR_A_NODE_UP_TO * has_one_each)


def post_to_share(posts: Sequence[Post], pin: Pin | None, neighbours: Sequence[int]) -> Post | None:
    """For a newcomer: of those with its pin, one with the fewest nodes, and best a neighbour."""
    alike = [post for post in posts if post.pin == pin]
    return min(
        alike, key=lambda p: (len(p.nodes), set(neighbours).isdisjoint(p.nodes)), default=None
    )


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


def pin_classes(
    network: Network, pins: Mapping[Hashable, Pin], actors: int | None
) -> list[PinClass]:
    classes: dict[str, PinClass] = {}
    for node, label in enumerate(network.labels):
        pin = pins.get(label)
        key = repr(sorted(pin.items()) if isinstance(pin, Mapping) else pin)
        classes.setdefault(key, (pin, []))[1].append(node)
    if actors is not None and actors < len(classes):
        raise ModelError(
            f"pin needs at least {len(classes)} actors, not actors={actors}. Raise it."
        )
    # Pinned nodes have the least choice, so they go first.
    return sorted(classes.values(), key=lambda item: item[0] is None)


def least_loaded(hosts: Sequence[Host], load: Counter[str]) -> Host:
    """The host that would have the fewest actors for each CPU, with one more than ``load``.

    One whose memory is full comes last.
    """

    def burden(host: Host) -> tuple[bool, float]:
        actors = load[host.id] + 1
        if actors > host.room:
            return True, actors / max(host.memory, 1.0)
        return False, actors / max(host.cpus, 1.0)

    return min(hosts, key=burden)


def _quotas(classes: list[PinClass], hosts: Sequence[Host], actors: int) -> Ints:
    """How many actors each class has on each host."""
    further = [len(nodes) - 1 for _, nodes in classes]
    extras = _apportion(min(actors - len(classes), sum(further)), further)
    load: Counter[str] = Counter()
    quotas = []
    for (pin, _), extra in zip(classes, extras, strict=True):
        suitable, before = [host for host in hosts if host.suits(pin)], load.copy()
        for _ in range(extra + 1):
            load[least_loaded(suitable, load).id] += 1
        quotas.append([load[host.id] - before[host.id] for host in hosts])
    return np.array(quotas)


def _default_quotas(classes: list[PinClass], hosts: Sequence[Host]) -> Ints:
    """One actor a node, or else one a CPU, or else as many as the memory holds."""
    size, cpus = sum(len(nodes) for _, nodes in classes), int(sum(host.cpus for host in hosts))
    usual = size if size <= max(_ONE_ACTOR_A_NODE_UP_TO, cpus) else max(cpus, len(classes))
    room = [host.room for host in hosts]
    actors = usual
    while True:
        quotas = _quotas(classes, hosts, actors)
        excess = int(np.maximum(quotas.sum(axis=0) - room, 0).sum())
        if not excess or actors == len(classes):
            break
        actors = max(min(actors - excess, cpus), len(classes))
    _check_memory(quotas, hosts)
    if actors < usual:
        free = sum(h.memory for h in hosts if any(h.suits(pin) for pin, _ in classes))
        notify(
            f"Using {actors:,} actor{'s' * (actors > 1)}, not {usual:,}, to fit the {_gb(free)} "
            "of memory that is free. The answer is the same. Choose with actors= (--actors)."
        )
    return quotas


def _apportion(count: int, weights: Sequence[float]) -> list[int]:
    """Whole shares in proportion to the weights, by largest remainders."""
    exact = count * np.asarray(weights, float) / (sum(weights) or 1.0)
    shares = np.floor(exact).astype(int)
    shares[np.argsort(shares - exact, kind="stable")[: count - shares.sum()]] += 1
    return shares.tolist()


def _check_memory(quotas: Ints, hosts: Sequence[Host]) -> None:
    for host, counts in zip(hosts, quotas.T, strict=True):
        count, pins = int(counts.sum()), np.count_nonzero(counts)
        if count <= host.room:
            continue
        if pins > host.room:
            advice = 'Give it more memory, or use backend="inprocess" (--backend inprocess).'
            if pins > 1:
                advice = f"Nodes with different pins cannot share an actor. {advice}"
        elif (fastest := max(int(host.cpus), 1)) <= host.room:
            advice = (
                f"Lower actors= (--actors): one a CPU, here {fastest}, is the fastest, and gives "
                "the same answer."
            )
        else:
            advice = "Lower actors= (--actors), or leave it out: the answer is the same."
        need = f"{count:,} actors need" if count > 1 else "An actor needs"
        raise ModelError(
            f"{need} about {_gb(count * _ACTOR_BYTES)}, and host {host.name} has "
            f"{_gb(host.memory)} free. {advice}"
        )


def _gb(size: float) -> str:
    return f"{size / 2**30:.{1 if size >= 2**30 else 2}f} GB"
