"""A subproblem's answers in a batch are right, and owe nothing to the others there."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from distopt.local import active_set
from distopt.local.diagonal import slices_of
from distopt.local.outcome import UnboundedSubproblem
from distopt.local.subproblem import Subproblem
from distopt.local.together import Together
from distopt.model.blocks import Block
from tests.local.test_subproblem import random_block

KINDS = ["qp", "box", "exp", "lp", "soc", "entropy", "box", "huber", "exp", "qp"]
SLOTS = 8


def member(k, proximal):
    """With its prices for each slot, some of which are far from the last."""
    rng = np.random.default_rng(k)
    block = random_block(KINDS[k], rng, size=3 + k)
    block.rows = {}
    subproblem = Subproblem(block, proximal)
    subproblem.weigh(proximal * rng.uniform(0.1, 3, subproblem.size), 2.0**k / 16)
    moves = rng.normal(size=(SLOTS, subproblem.size)) * rng.choice([0.01, 0.3, 30], (SLOTS, 1))
    return subproblem, moves.cumsum(axis=0)


def answers(members, proximal):
    subproblems, prices = zip(*(member(k, proximal) for k in members), strict=True)
    places = slices_of(np.array([subproblem.size for subproblem in subproblems]))
    together = Together(list(subproblems), places)
    found = np.array([together.solve(own, None) for own in np.hstack(prices)])
    return {k: found[:, place] for k, place in zip(members, places, strict=True)}


@pytest.mark.parametrize("proximal", [False, True])
def test_answers_are_the_same_to_the_last_bit_in_any_company(proximal):
    everyone = list(range(len(KINDS)))
    expected = answers(everyone, proximal)
    for members in [everyone[::-1], everyone[::2], *([k] for k in everyone)]:
        for k, found in answers(members, proximal).items():
            assert np.array_equal(found, expected[k])


def test_answers_match_cvxpy():
    for k, found in answers(range(len(KINDS)), proximal=True).items():
        subproblem, prices = member(k, proximal=True)
        block, x = subproblem.block, subproblem.block.variables[0]
        objective = block.cost + prices[-1] @ x + subproblem._weights @ cp.square(x) / 2
        cp.Problem(cp.Minimize(objective), block.constraints).solve(cp.CLARABEL)
        assert_allclose(found[-1], x.value, atol=1e-3)


def test_a_wrong_answer_is_caught_and_spoils_no_other(monkeypatch):
    class Liar(active_set.daqp.Model):
        def solve(self):
            x, *rest = super().solve()
            return x + 1e-3 * (len(x) == 2), *rest  # the first member's, less its equality

    expected = answers([0, 1, 9], proximal=True)
    monkeypatch.setattr(active_set.daqp, "Model", Liar)
    found = answers([0, 1, 9], proximal=True)
    assert_allclose(found[0], expected[0], atol=1e-6)
    assert [np.array_equal(found[k], expected[k]) for k in (0, 1, 9)] == [False, True, True]


def test_a_box_with_no_minimum_names_its_node():
    x, y = cp.Variable(bounds=[0, 1]), cp.Variable(nonneg=True)
    subproblems = [Subproblem(Block(k, -own, [], {0: own}), True) for k, own in enumerate([x, y])]
    with pytest.raises(UnboundedSubproblem, match="Node 1"):
        Together(subproblems, [slice(0, 1), slice(1, 2)]).solve(np.zeros(2), None)
