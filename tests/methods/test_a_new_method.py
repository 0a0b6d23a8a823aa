"""CONTRIBUTING's two steps are all that a method needs. This one is plain dual ascent."""

from dataclasses import dataclass
from typing import ClassVar

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt.arrays import sum_by
from distopt.methods import METHODS
from distopt.methods.commands import command
from distopt.methods.control import Control, Reading
from distopt.methods.declaration import Captions, Method
from distopt.methods.evidence import Evidence
from distopt.methods.exchange import Exchange
from distopt.methods.judge import Judge
from distopt.methods.memory import Memory
from distopt.methods.part import Iteration
from distopt.model.spaces import Space
from tests.runtime.problems import assert_same_answer
from tests.runtime.threads import solve_in_groups


class Ascent(Iteration):
    IS_PROXIMAL = False
    STATE: ClassVar = {"rate": None, "prices": Space.PORT, "y": Space.PORT}

    def __init__(self, site):
        super().__init__(site)
        self.rate, self.prices = 0.0, np.zeros(self.layout.size)

    @command
    def start(self, rate: float) -> None:
        self.rate = rate
        self._prepare()

    def step(self):
        layout, self.y = self.layout, self.local.solve(self.prices)
        own, theirs = self.y[layout.end_entry], np.empty(len(layout.end_entry))
        yield Exchange(layout.across_links, own, theirs)
        self.prices = self.prices + self.rate * sum_by(layout.end_entry, own - theirs, layout.size)

    def answer(self):
        return self.y

    def for_checks(self):
        return self.y[self.layout.shared], self.prices[self.layout.shared]

    def _prepare(self):
        self.local.weigh(None, self.unit)


@dataclass
class AscentMemory(Memory):
    checks: int = 0


class AscentControl(Control):
    ITERATION, MEMORY = Ascent, AscentMemory

    def start(self, previous):
        self.memory = self._new_memory()
        self.nodes.tell(Ascent.start, rate=0.5)

    def check(self, slot):
        self.memory.next_check, self.memory.checks = slot + 5, self.memory.checks + 1
        return self.finish(slot, is_decided=False)

    def finish(self, slot, is_decided):
        judge = Judge(self.nodes, self.facts, self.options.tol, self.memory)
        self.nodes.tell(Evidence.take)
        point = judge.measure()
        judge.prove_bound()
        is_done = judge.is_feasible_enough(point) and judge.gap_is_closed(point)
        reading = Reading(point.value, point.violation, point.disagreement, self.memory.checks)
        return reading, judge.optimal(slot) if is_done else None


ASCENT = Method(
    name="ascent",
    defaults=lambda request, traits: {"tol": 1e-6, "max_slots": 500},
    formulation=lambda options: "tree",
    carries_on=False,
    captions=Captions("Checks", "How many there have been."),
    control=lambda: AscentControl,
)


def problem():
    theta = cp.Variable(name="theta")
    nodes = {n: distopt.Node(cp.Minimize(cp.square(theta - n**2))) for n in range(4)}
    return distopt.Problem(nx.path_graph(4), nodes)


def test_it_solves_in_groups_resumes_and_is_reported(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "ascent", ASCENT)
    result = problem().solve("ascent", backend="inprocess")
    assert (result.status, result.method) == ("optimal", "ascent")
    assert result.value == pytest.approx(problem().central().solve(), rel=1e-5)

    options = {"method": "ascent", "checkpoint": tmp_path / "run"}
    assert (
        solve_in_groups(monkeypatch, problem(), [0, 1, 0, 1], max_slots=8, **options)[0].slots == 8
    )
    assert_same_answer(solve_in_groups(monkeypatch, problem(), range(4), **options)[0], result)

    result.save(tmp_path / "result.json")
    distopt.Result.load(tmp_path / "result.json").report(tmp_path / "report.html")
    assert "How many there have been." in (tmp_path / "report.html").read_text()
    with pytest.raises(distopt.ModelError, match='V belongs to method="dpp"'):
        problem().solve("ascent", V=1)
