"""The Ray actor: a worker, its links, and other threads that answer for its health."""

import os
import pickle
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
import cvxpy as cp
import numpy as np
import ray

from distopt.arrays import Bytes
from distopt.cluster.crew import Call, Turn, Worker
from distopt.cluster.links import Aborted, Links
from distopt.cluster.startup.environment import take_back_own_settings
from distopt.errors import DistoptError
from distopt.process import one_thread, rare_collections, wait_your_turn
from distopt.version import __version__

# A model travels as pickled cvxpy objects, which another version might misread.
VERSIONS = f"distopt {__version__} with cvxpy {cp.__version__}"


class Pulse(NamedTuple):
    is_busy: bool
    awaiting: tuple[int, int] | None
    sent: dict[int, int]


class Reply(NamedTuple):
    value: Any
    fault: DistoptError | None
    traffic: tuple[int, int]  # messages and bytes, during this call
    rounds: int  # so far


# A pickle, or one with its large arrays beside it, which then need only one copy to take in.
Packed = bytes | tuple[bytes, list[Bytes]]
_LARGE_BYTES = 2**17


def _pack(reply: Reply) -> Packed:
    large: list[Bytes] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if not (is_small := buffer.raw().nbytes < _LARGE_BYTES):
            large.append(np.frombuffer(buffer.raw(), np.uint8))
        return is_small

    pickled = cloudpickle.dumps(reply, protocol=5, buffer_callback=stays_inside)
    return (pickled, large) if large else pickled


def unpack(packed: Packed) -> Reply:
    pickled, large = (packed, []) if isinstance(packed, bytes) else packed
    return pickle.loads(pickled, buffers=[array.copy().data for array in large])


class Actor:
    """It has one ``work`` at a time, so other threads are free for `pulse` and what follows."""

    def __init__(self, worker: Callable[[], Worker]) -> None:
        take_back_own_settings()
        self._for_life = ExitStack()
        self._for_life.enter_context(one_thread())
        self._worker = worker()
        self._links: Links | None = None
        self._is_busy = False

    def work(self, call: bytes | Call[Any], is_for_worker: bool, turn: Turn | None) -> Packed:
        """Pickled both ways: arrays from Ray are read-only, and die with its object store.

        A call with a parcel holds no array, and comes as it is so that Ray sees the handles in it.
        """
        value, fault, traffic = None, None, (0, 0)
        self._is_busy = True
        wait_your_turn()
        if self._links:
            self._links.begin(turn)
        try:
            with rare_collections():
                opened: Call[Any] = pickle.loads(call) if isinstance(call, bytes) else call
                value = opened.on(self._worker if is_for_worker else self)
        except DistoptError as error:
            fault = error
        except Aborted:
            pass
        finally:
            self._is_busy = False
        if links := self._links:
            traffic, links.messages, links.bytes = (links.messages, links.bytes), 0, 0
        return _pack(Reply(value, fault, traffic, links.rounds if links else 0))

    def introduce(self) -> tuple[int, str]:
        return os.getpid(), VERSIONS

    def make_key(self, me: int, run: int, rounds: int) -> bytes:
        """The secret half never leaves this process."""
        if self._links is not None:
            self._links.close()
        self._worker.wire = self._links = Links(me, run)
        self._links.rounds = rounds
        return self._links.public_key

    def listen(self, ports: tuple[int, int] | None, keys: Mapping[int, bytes]) -> str:
        assert self._links is not None
        return self._links.listen(ray.util.get_node_ip_address(), ports, keys)

    def dial(self, addresses: Mapping[int, str], relayed: list[int]) -> None:
        assert self._links is not None
        self._links.dial(addresses, relayed)

    def pulse(self) -> Pulse:
        if links := self._links:
            return Pulse(self._is_busy, links.awaiting, links.sent_counts())
        return Pulse(self._is_busy, None, {})

    def resend(self, peer: int) -> None:
        if self._links is not None:
            self._links.resend(peer)

    def outgoing(self, run: int) -> list[tuple[int, bytes]]:
        return links.outgoing() if (links := self._links) and links.run == run else []

    def deliver(self, message: bytes) -> None:
        if self._links is not None:
            self._links.deliver(message)

    def abort(self, run: int) -> None:
        """Calls can overtake each other, so this may come after the links were made anew."""
        if (links := self._links) and links.run == run:
            links.is_aborted = True
