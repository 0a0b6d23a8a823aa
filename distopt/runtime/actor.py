"""The Ray actor: a group of nodes, its links, and a second thread that answers for its health."""

import os
import pickle
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

import cloudpickle
import ray

from distopt.errors import DistoptError
from distopt.runtime.cluster import REAL_HOME
from distopt.runtime.crew import one_thread
from distopt.runtime.group import Group
from distopt.runtime.links import Aborted, Links


class Pulse(NamedTuple):
    awaiting: tuple[int, int] | None
    sent: dict[int, int]


class Reply(NamedTuple):
    value: Any
    fault: DistoptError | None
    traffic: tuple[int, int]  # messages and bytes, during this call


class Actor:
    def __init__(self) -> None:
        if home := os.environ.get(REAL_HOME):
            os.environ["HOME"] = home
        one_thread()
        self._group = Group()
        self._links: Links | None = None
        self._busy = threading.Lock()

    def work(self, name: str, arguments: bytes) -> bytes:
        """Bytes both ways: arrays that Ray delivers are read-only, and die with its object store."""
        value, fault, traffic = None, None, (0, 0)
        with self._busy:
            try:
                value = getattr(self if hasattr(self, name) else self._group, name)(
                    *pickle.loads(arguments)
                )
            except DistoptError as error:
                fault = error
            except Aborted:
                pass
            if links := self._links:
                traffic, links.messages, links.bytes = (links.messages, links.bytes), 0, 0
        return cloudpickle.dumps(Reply(value, fault, traffic))

    def pid(self) -> int:
        return os.getpid()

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
        links = self._links
        return Pulse(links.awaiting, links.sent_counts()) if links else Pulse(None, {})

    def resend(self, peer: int) -> None:
        if self._links is not None:
            self._links.resend(peer)

    def abort(self) -> None:
        if self._links is not None:
            self._links.is_aborted = True
