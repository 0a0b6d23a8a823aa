"""Batteries behind a feeder, for tests of all that is not routing."""

import cvxpy as cp
import networkx as nx
import numpy as np

import distopt

V, TARGET, FULL, RATE = 20.0, 10.0, 10.0, 2.0


class Street:
    """Each home's model is made by `home`, which can also serve as a build function."""

    def __init__(self, homes=3, *, wear=0.0, each_slot=True, on_slot=None):
        self.graph, self.wear, self.on_slot = nx.path_graph(homes), wear, on_slot
        self.price, self.limit = cp.Parameter(name="price"), 1.5 * homes
        self.feeder = distopt.Total("feeder", at_most=self.limit, each_slot=each_slot)

    def home(self, n):
        level = distopt.State("level", 2.0 + n, target=TARGET)
        charge, load = cp.Variable(name="charge", bounds=[-RATE, RATE]), cp.Parameter(name="load")
        cost = self.price * (load + charge) + (self.wear * cp.square(charge) if self.wear else 0)
        return distopt.Node(
            cp.Minimize(cost),
            [level + charge >= 0, level + charge <= FULL],
            adds={self.feeder: load + charge},
            updates={level: level + charge},
            events=self.on_slot and (lambda rng, slot: self.on_slot(n, slot) or {}),
        )

    def problem(self, is_built=False):
        nodes = self.home if is_built else {n: self.home(n) for n in self.graph}
        return distopt.Problem(self.graph, nodes)

    def online(self, is_built=False, **options):
        return self.problem(is_built).online(**{"V": V, "backend": "inprocess"} | options)

    def readings(self, slot):
        """The price is measured only now and then, so a run must remember it."""
        rng = np.random.default_rng(slot)
        loads = {(n, "load"): rng.uniform(0, 1.4) for n in self.graph}
        return loads if slot % 3 else loads | {self.price: rng.uniform(0.05, 0.5)}

    def steps(self, run, until):
        return [vars(run.step(self.readings(slot))) for slot in range(run.slots, until)]


def alone(node, **options):
    problem = distopt.Problem(nx.empty_graph(1), {0: node})
    return problem.online(backend="inprocess", **options)


def outcome(result):
    """All of a result that two runs of one model must share."""
    states = {n: {k: vars(s) for k, s in own.items()} for n, own in result.states.items()}
    return [result.slots, result.value, result.message, result.local, result.prices, states]
