import struct
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress

import numpy as np
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

import distopt
from distopt.cluster.crew import Turn
from distopt.cluster.links import Aborted, Links

RUN = 77


@pytest.fixture
def pair():
    """Two linked ends, and the address of the second."""
    with ExitStack() as stack:
        a, b = (stack.enter_context(closing(Links(me, RUN))) for me in (0, 1))
        at_a = a.listen("127.0.0.1", None, {1: b.public_key})
        at_b = b.listen("127.0.0.1", None, {0: a.public_key})
        yield a, b, at_a, at_b


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger = 0
    yield context
    context.destroy()


@contextmanager
def turned_away(socket):
    """Waits, on leaving, for the socket's first connection to end without a handshake."""
    events = socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED)
    try:
        yield
        assert recv_monitor_message(events)["event"] == zmq.EVENT_DISCONNECTED
    finally:
        socket.disable_monitor()


@pytest.mark.parametrize("has_a_key", [False, True])
def test_a_peer_without_this_runs_key_cannot_inject(pair, context, has_a_key):
    a, b, _, at_b = pair
    stranger = context.socket(zmq.PUSH)
    if has_a_key:  # it even knows the public key
        stranger.curve_publickey, stranger.curve_secretkey = zmq.curve_keypair()
        stranger.curve_serverkey = b.public_key
    with turned_away(stranger):
        stranger.connect(at_b)
        with suppress(zmq.Again):  # it may have been turned away already
            stranger.send(struct.pack("<QQQQd", RUN, 0, 0, 0, 666.0), zmq.DONTWAIT)

    a.dial({1: at_b})
    b.dial({0: pair[2]})
    a.send(1, np.array([1.5]))
    assert b.receive(0).tolist() == [1.5]


def test_a_peer_at_a_neighbours_address_without_its_key_reads_nothing(pair, context):
    a = pair[0]
    impostor = context.socket(zmq.PULL)
    impostor.curve_server, impostor.curve_secretkey = True, zmq.curve_keypair()[1]
    with turned_away(impostor):
        a.dial({1: f"tcp://127.0.0.1:{impostor.bind_to_random_port('tcp://127.0.0.1')}"})
        a.send(1, np.array([1.5]))
    assert not impostor.poll(0)


def test_sending_to_a_port_that_another_program_took_does_not_block(pair, context):
    a, other = pair[0], context.socket(zmq.PULL)
    with turned_away(other):
        a.dial({1: f"tcp://127.0.0.1:{other.bind_to_random_port('tcp://127.0.0.1')}"})
    for _ in range(20):
        a.send(1, np.array([1.5]))
        time.sleep(0.01)
    assert a.sent_counts() == {1: 20} and not other.poll(0)


def test_messages_sent_again_arrive_once_and_in_order(pair):
    a, b, at_a, at_b = pair
    a.dial({1: at_b})
    b.dial({0: at_a})
    for value in (1.0, 2.0):
        a.send(1, np.array([value]))
    a.resend(1)
    a.send(1, np.array([3.0]))
    assert [b.receive(0)[0] for _ in range(3)] == [1.0, 2.0, 3.0]

    threading.Timer(0.2, setattr, (b, "is_aborted", True)).start()
    with pytest.raises(Aborted):
        b.receive(0)
    assert b.awaiting is None


@pytest.mark.parametrize(
    ("topic", "since", "heard"),
    [(7, 1, [1.0]), (7, 2, None), (None, 1, None)],
    ids=["it stands", "its turn was void", "it has no topic"],
)
def test_a_message_that_misses_its_turn_may_serve_in_the_next(pair, topic, since, heard):
    a, b, at_a, at_b = pair
    a.dial({1: at_b})
    b.dial({0: at_a})
    for end in (a, b):
        end.begin(Turn(1, {0: 1, 1: 1}, patience=0.01))
    assert b.receive(0, topic) is None
    a.send(1, np.array([1.0]), topic)
    assert b._inbox.poll(60_000)
    b.begin(Turn(2, {0: since, 1: 1}, patience=0.01))
    np.testing.assert_equal(b.receive(0, topic), heard)

    for end in (a, b):
        end.begin(Turn(3, {0: since, 1: 1}, patience=0.01))
    a.send(1, np.array([3.0]), topic)
    assert b._inbox.poll(60_000) and b.receive(0, topic).tolist() == [3.0]


def test_turns_across_a_link_that_is_down_queue_only_so_much(pair, context):
    a = pair[0]
    holder = context.socket(zmq.PULL)
    port = holder.bind_to_random_port("tcp://127.0.0.1")
    holder.close()
    a.dial({1: f"tcp://127.0.0.1:{port}"})
    for number in range(1, 5001):
        a.begin(Turn(number, {0: 1, 1: 1}, patience=0.0))
        a.send(1, np.array([1.0]), 0)
    outbox = a._peers[1].post.args[0]
    assert not outbox.poll(0, zmq.POLLOUT) and len(a._peers[1].unconfirmed) == 1


def test_a_peer_that_is_left_out_of_a_turn_is_neither_sent_to_nor_waited_for(pair):
    a, _, _, at_b = pair
    a.dial({1: at_b})
    a.begin(Turn(1, {0: 1}, patience=3600))
    a.send(1, np.array([1.0]))
    assert a.receive(1) is None and a.messages == 0


def test_a_full_port_range_is_named(pair):
    taken = int(pair[2].rpartition(":")[2])
    with closing(Links(2, RUN)) as third, pytest.raises(distopt.ClusterError, match="link_ports"):
        third.listen("127.0.0.1", (taken, taken), {})
