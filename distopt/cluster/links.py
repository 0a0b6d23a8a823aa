"""Actor-to-actor links: raw floats over ZeroMQ, encrypted and authenticated by CURVE."""

import math
import struct
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue

import numpy as np
import zmq
from zmq.auth.thread import ThreadAuthenticator

from distopt.arrays import Floats
from distopt.cluster.crew import Turn
from distopt.errors import ClusterError

# The run, the sender, the message's number on its link (which fixes its slot and exchange), how
# many messages the sender has had in return, and the round.
_HEADER = struct.Struct("<QQQQQ")
_TOPIC, _NO_TOPIC = struct.Struct("<q"), -1  # follows the header, in a turn
_FLOAT = np.dtype("<f8")
_WAKE_MILLISECONDS = 100
_MESSAGES_A_TURN = 2**24
# Turns go on while a link is cut, and what it cannot take must not pile up.
_MOST_QUEUED_IN_TURNS = 1000
_FROM_DRIVER = "inproc://relayed"
# TCP retries ever more rarely, and would leave a mended link idle. A new connection does not.
_REDIAL_MILLISECONDS = 3000


class Aborted(Exception):
    """The driver called off the wait."""


@dataclass
class _Peer:
    post: Callable[[bytes], None]
    sent: int = 0
    received: int = 0
    # It let a wait run out, and has sent nothing since. More waits would hold up the other peers.
    is_quiet: bool = False
    early: dict[int, bytes] = field(default_factory=dict)
    # By topic, the newest that missed its turn. Without it, a peer that always lags is never heard.
    late: dict[int, tuple[int, bytes]] = field(default_factory=dict)
    # TCP loses what is in flight when a connection is reset, so messages wait here for an answer.
    unconfirmed: deque[tuple[int, bytes]] = field(default_factory=deque)


def _post(socket: zmq.Socket, message: bytes) -> None:
    with suppress(zmq.Again):  # the handshake was refused, and the watchdog sees the loss
        socket.send(message)


class Links:
    """One inbox, which admits only the neighbours' keys, and an outbox to each neighbour."""

    def __init__(self, me: int, run: int) -> None:
        self._me, self.run = me, run
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self.public_key, self._secret_key = zmq.curve_keypair()
        self._authenticator: ThreadAuthenticator | None = None
        self._peers: dict[int, _Peer] = {}
        self._outboxes: list[zmq.Socket] = []  # until a turn has limited them
        self._sending = threading.Lock()  # `resend` and `deliver` come from other threads
        self.is_aborted = False
        self._turn: Turn | None = None
        self._patience = math.inf  # the seconds that are left of it
        self.awaiting: tuple[int, int] | None = None  # the peer, and the message's number
        self.messages = self.bytes = 0
        self.rounds = 0  # Lamport's clock: the longest chain of messages that has led here
        self._inbox = self._context.socket(zmq.PULL)
        self._inbox.rcvtimeo = _WAKE_MILLISECONDS
        self._for_driver: SimpleQueue[tuple[int, bytes] | None] = SimpleQueue()
        self._from_driver: zmq.Socket | None = None

    def listen(self, host: str, ports: tuple[int, int] | None, keys: Mapping[int, bytes]) -> str:
        self._keys = keys
        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=self)
        inbox = self._inbox
        inbox.curve_server, inbox.curve_secretkey = True, self._secret_key
        inbox.ipv6 = ":" in host
        stem = f"tcp://[{host}]" if ":" in host else f"tcp://{host}"
        for port in ["*"] if ports is None else range(ports[0], ports[1] + 1):
            try:
                inbox.bind(f"{stem}:{port}")
                return inbox.get_string(zmq.LAST_ENDPOINT)
            except zmq.ZMQError as error:
                reason = error.strerror
        raise ClusterError(
            f"Host {host} has no port for a link in link_ports={ports} ({reason}). "
            "Widen the range: each actor on a host needs one."
        )

    def callback(self, domain: str, key: bytes) -> bool:
        """The authenticator's question: may this key connect?"""
        return key in self._keys.values()

    def dial(self, addresses: Mapping[int, str], relayed: Sequence[int] = ()) -> None:
        """Messages to the ``relayed`` peers leave by `outgoing`, and theirs come by `deliver`."""
        for peer, address in addresses.items():
            socket = self._context.socket(zmq.PUSH)
            socket.curve_publickey, socket.curve_secretkey = self.public_key, self._secret_key
            socket.curve_serverkey, socket.sndhwm, socket.ipv6 = self._keys[peer], 0, "[" in address
            socket.tcp_maxrt = socket.connect_timeout = _REDIAL_MILLISECONDS
            socket.sndtimeo = 0
            socket.connect(address)
            self._peers[peer] = _Peer(partial(_post, socket))
            self._outboxes.append(socket)
        for peer in relayed:
            self._peers[peer] = _Peer(partial(self._post_to_driver, peer))
        if relayed:
            self._inbox.bind(_FROM_DRIVER)
            self._from_driver = self._context.socket(zmq.PUSH)
            self._from_driver.connect(_FROM_DRIVER)

    def begin(self, turn: Turn | None) -> None:
        """Before each call. A turn numbers its messages afresh."""
        self._turn, self._patience = turn, turn.patience if turn else math.inf
        if turn is None:
            return
        with self._sending:
            while self._outboxes:
                self._outboxes.pop().sndhwm = _MOST_QUEUED_IN_TURNS
            for peer, link in self._peers.items():
                link.sent = link.received = turn.number * _MESSAGES_A_TURN
                for number in [number for number in link.early if number < link.received]:
                    self._keep_late(link, number, link.early.pop(number))
                link.unconfirmed.clear()
                link.is_quiet &= peer in turn.groups  # one that comes back is waited for again

    def send(self, peer: int, values: Floats, topic: int | None = None) -> None:
        if self._turn and peer not in self._turn.groups:
            return
        link = self._peers[peer]
        header = _HEADER.pack(self.run, self._me, link.sent, link.received, self.rounds + 1)
        if self._turn:
            header += _TOPIC.pack(_NO_TOPIC if topic is None else topic)
        message = header + values.astype(_FLOAT, copy=False).tobytes()
        with self._sending:
            link.post(message)
            link.unconfirmed.append((link.sent, message))
            link.sent += 1
        self.messages += 1
        self.bytes += len(message)

    def receive(self, peer: int, topic: int | None = None) -> Floats | None:
        if self._turn:
            return self._receive_in_turn(self._turn, peer, topic)
        link = self._peers[peer]
        while link.received not in link.early:
            self.awaiting = (peer, link.received)
            try:
                self._take(self._inbox.recv())
            except zmq.Again:
                if self.is_aborted:
                    self.awaiting = None
                    raise Aborted from None
        self.awaiting = None
        message = link.early.pop(link.received)
        link.received += 1
        return self._values(message, _HEADER.size)

    def sent_counts(self) -> dict[int, int]:
        return {peer: link.sent for peer, link in list(self._peers.items())}

    def resend(self, peer: int) -> None:
        with self._sending:
            if link := self._peers.get(peer):
                for _, message in link.unconfirmed:
                    link.post(message)

    def outgoing(self) -> list[tuple[int, bytes]]:
        """Waits for messages to relayed peers. There are none only once the links are closed."""
        found = [self._for_driver.get()]
        found += [self._for_driver.get() for _ in range(self._for_driver.qsize())]
        if None in found:
            self._for_driver.put(None)  # for the next to ask
        return [item for item in found if item]

    def deliver(self, message: bytes) -> None:
        with self._sending:
            if self._from_driver:
                self._from_driver.send(message)

    def close(self) -> None:
        self._for_driver.put(None)
        if self._authenticator is not None:
            self._authenticator.stop()
        with self._sending:
            self._peers.clear()
            self._from_driver = None
            self._context.destroy()

    def _receive_in_turn(self, turn: Turn, peer: int, topic: int | None) -> Floats | None:
        if peer not in turn.groups:
            return None
        link = self._peers[peer]
        self._wait_a_while(link)
        message = link.early.pop(link.received, None)
        link.received += 1
        if topic in link.late:
            number, late = link.late.pop(topic)
            if message is None and number >= turn.groups[peer] * _MESSAGES_A_TURN:
                message = late
        return None if message is None else self._values(message, _HEADER.size + _TOPIC.size)

    def _values(self, message: bytes, start: int) -> Floats:
        self.rounds = max(self.rounds, _HEADER.unpack_from(message)[-1])
        return np.frombuffer(message, _FLOAT, -1, start)

    def _keep_late(self, link: _Peer, number: int, message: bytes) -> None:
        if number >= _MESSAGES_A_TURN:  # or it is of no turn, and was only sent again
            (topic,) = _TOPIC.unpack_from(message, _HEADER.size)
            link.late[topic] = max((number, message), link.late.get(topic, (0, b"")))

    def _wait_a_while(self, link: _Peer) -> None:
        deadline = time.monotonic() + self._patience
        while link.received not in link.early:
            seconds = 0.0 if link.is_quiet else max(deadline - time.monotonic(), 0.0)
            if not self._inbox.poll(math.ceil(1000 * seconds)):
                link.is_quiet = True
                break
            self._take(self._inbox.recv())
        self._patience = deadline - time.monotonic()

    def _post_to_driver(self, peer: int, message: bytes) -> None:
        self._for_driver.put((peer, message))

    def _take(self, message: bytes) -> None:
        run, sender, number, confirmed, _ = _HEADER.unpack_from(message)
        link = self._peers.get(sender)
        if run != self.run or link is None:
            return
        link.is_quiet = False
        if number < link.received:
            self._keep_late(link, number, message)
            return
        link.early[number] = message
        with self._sending:
            while link.unconfirmed and link.unconfirmed[0][0] < confirmed:
                link.unconfirmed.popleft()
