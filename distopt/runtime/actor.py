"""The Ray actor: a group of nodes, its links, and a second thread that answers for its health."""

import os
import pickle
from collections.abc import Mapping
from contextlib import ExitStack
from typing import Any, NamedTuple

import cloudpickle
import cvxpy as cp
import ray

import distopt
from distopt.errors import DistoptError
from distopt.process import one_thread, rare_collections, wait_your_turn
from distopt.runtime.environment import take_back_own_settings
from distopt.runtime.group import Group
from distopt.runtime.links import Aborted, Links
from distopt.runtime.shipping import Parcel

# A model travels as pickled cvxpy objects, which another version might misread.
VERSIONS = f"distopt {distopt.__version__} with cvxpy {cp.__version__}"


class Pulse(NamedTuple):
    is_busy: bool
    awaiting: tuple[int, int] | None
    sent: dict[int, int]


class Reply(NamedTuple):
    value: Any
    fault: DistoptError | None
    traffic: tuple[int, int]  # messages and bytes, during this call


class Actor:
    """It is given one ``work`` at a time, so the other thread is free for the last three calls."""

    def __init__(self) -> None:
        take_back_own_settings()
        self._for_life = ExitStack()
        self._for_life.enter_context(one_thread())
        self._group = Group()
        self._links: Links | None = None
        self._is_busy = False

    def work(self, name: str, arguments: bytes | tuple[Parcel]) -> bytes:
        """Bytes both ways: arrays from Ray are read-only, and die with its object store.

        A parcel holds no array, and comes as it is so that Ray sees the handles in it.
        """
        value, fault, traffic = None, None, (0, 0)
        method = getattr(self if hasattr(self, name) else self._group, name)
        self._is_busy = True
        wait_your_turn()
        try:
            with rare_collections():
                given = pickle.loads(arguments) if isinstance(arguments, bytes) else arguments
                value = method(*given)
        except DistoptError as error:
            fault = error
        except Aborted:
            pass
        finally:
            self._is_busy = False
        if links := self._links:
            traffic, links.messages, links.bytes = (links.messages, links.bytes), 0, 0
        return cloudpickle.dumps(Reply(value, fault, traffic))

    def introduce(self) -> tuple[int, str]:
        return os.getpid(), VERSIONS

    def make_key(self, me: int, run: int) -> bytes:
        """The secret half never leaves this process."""
        if self._links is not None:
            self._links.close()
        self._group.wire = self._links = Links(me, run)
        return self._links.public_key

    def listen(self, ports: tuple[int, int] | None, keys: Mapping[int, bytes]) -> str:
        assert self._links is not None
        return self._links.listen(ray.util.get_node_ip_address(), ports, keys)

    def dial(self, addresses: Mapping[int, str]) -> None:
        assert self._links is not None
        self._links.dial(addresses)

    def pulse(self) -> Pulse:
        if links := self._links:
            return Pulse(self._is_busy, links.awaiting, links.sent_counts())
        return Pulse(self._is_busy, None, {})

    def resend(self, peer: int) -> None:
        if self._links is not None:
            self._links.resend(peer)

    def abort(self, run: int) -> None:
        """Calls can overtake each other, so this may come after the links were made anew."""
        if (links := self._links) and links.run == run:
            links.is_aborted = True
