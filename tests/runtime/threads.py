"""A crew of threads, for trying many groupings quickly and seeing every message between groups."""

import threading
from collections import defaultdict, deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from distopt.cluster.crew import InProcess


class Threads(InProcess):
    """Only one runs at a time, since they share the model's cvxpy objects."""

    def __init__(self, worker, group_of):
        self.group_of = np.asarray(group_of)
        self.messages = []  # (sender, receiver, how many numbers)
        self._workers = [worker() for _ in range(self.group_of.max() + 1)]
        self._pool, self._turn = ThreadPoolExecutor(len(self._workers)), threading.Condition()
        self._launched, self._fault = {}, None

    def call(self, calls):
        return self._results(self._submit(calls))

    def launch(self, calls):
        self._launched = self._submit(calls)

    def collect(self):
        return self._results(self._launched)

    def connect(self, peers):
        for call in self._launched.values():
            call.exception()
        self.peers, self._queues, self._fault = peers, defaultdict(deque), None
        for g, worker in enumerate(self._workers):
            worker.wire = Wire(self, g)

    def places(self):
        return super().places() * len(self._workers)

    def close(self):
        self._stop(RuntimeError("closed"))
        self._pool.shutdown()

    def _submit(self, calls):
        return {g: self._pool.submit(self._work, g, call) for g, call in calls.items()}

    def _work(self, g, call):
        with self._turn:
            try:
                return call.on(self._workers[g])
            except Exception as error:
                self._stop(error)
                raise

    def _stop(self, error):
        with self._turn:
            self._fault = self._fault or error
            self._turn.notify_all()

    def _results(self, futures):
        return {g: future.result() for g, future in futures.items()}


class Wire:
    def __init__(self, crew, me):
        self._crew, self._me = crew, me

    def send(self, peer, values, topic=None):
        crew = self._crew
        assert peer in crew.peers[self._me].linked + crew.peers[self._me].relayed
        crew.messages.append((self._me, peer, values.size))
        crew._queues[self._me, peer].append(values.ravel().copy())
        crew._turn.notify_all()

    def receive(self, peer, topic=None):
        crew = self._crew
        queue = crew._queues[peer, self._me]
        assert crew._turn.wait_for(lambda: queue or crew._fault, timeout=60), "a deadlock"
        if not queue:
            raise crew._fault
        return queue.popleft()


def solve_in_groups(monkeypatch, problem, group_of, **options):
    """The result, and the crew that it took."""
    crews = []

    def hire(worker, _):
        crews.append(Threads(worker, group_of))
        return crews[-1]

    with monkeypatch.context() as patch:
        patch.setattr("distopt.runtime.session.InProcess", hire)
        return problem.solve(backend="inprocess", **options), crews[-1]
