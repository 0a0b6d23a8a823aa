"""Solves over links that lose messages and delay them, against a central solve."""

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import distopt
from distopt import LinkFaults
from distopt.cli import main
from distopt.methods.delivery.outages import LOST, Outages
from tests.control.street import Street
from tests.networks.market import Market
from tests.reference.awkward_problems import AWKWARD
from tests.reference.random_problems import FAMILIES, random_problem
from tests.reference.workloads import WORKLOADS, Part, Workload
from tests.runtime.problems import assert_resumed
from tests.runtime.threads import solve_in_groups

HARSH = LinkFaults(loss=0.3, delay=5, burst=20)
slow = pytest.mark.slow


def solve(problem, **options):
    return problem.solve(**{"faults": HARSH, "seed": 2, "backend": "inprocess"} | options)


def linear_costs():
    """Every decision is at one bound or the other, so the last value says nothing of the mean."""
    rng, graph, parts = np.random.default_rng(0), nx.cycle_graph(6), {}
    theta = cp.Variable(name="theta", bounds=[-2, 2])
    for n in graph:
        x = cp.Variable(name="x", bounds=[0, 2])
        cost = rng.normal() * theta - rng.uniform(1, 2) * x
        parts[n] = Part(cost, [x <= 1.5 + 0.3 * theta], adds={"supply": x})
    return Workload(graph, parts, {"supply": ("at_most", 5.0)})


def answer(result):
    stats = result.stats
    tallies = stats.link_messages, stats.lost_messages, stats.late_messages
    return [result.status, result.slots, result.value, result.local, result.queues, tallies]


@pytest.mark.parametrize(
    "name", ["section_vi", "ev_charging", pytest.param("logistic", marks=slow)]
)
def test_admm_ends_optimal_and_right(name):
    workload = WORKLOADS[name]()
    optimum, result = workload.central(), solve(workload.problem())
    assert (result.status, result.method) == ("optimal", "admm")
    assert result.slots > 100, "so auto would have handed over"
    assert max(workload.errors(optimum)) <= 1e-3 and result.bound <= optimum + 1e-7


@pytest.mark.parametrize(
    ("make", "totals"),
    [
        (linear_costs, "tree"),
        pytest.param(linear_costs, "replicated", marks=slow),
        pytest.param(WORKLOADS["section_vi"], "tree", marks=slow),
        pytest.param(WORKLOADS["section_vi"], "replicated", marks=slow),
    ],
)
def test_dpp_comes_within_a_hundredth(make, totals):
    workload = make()
    optimum, result = workload.central(), solve(workload.problem(), method="dpp", totals=totals)
    assert result.status == "optimal" and max(workload.errors(optimum)) <= 1e-2


def test_the_queues_lose_nothing():
    """By (75), Z is the sum of all differences, but for those that are still on their way."""
    workload, slots = linear_costs(), 3000
    result = solve(workload.problem(), V=100, totals="tree", tol=0, max_slots=slots)
    for a, b in result.links:
        summed = slots * (result.local[a]["theta"] - result.local[b]["theta"])
        assert result.queues[a]["Z"][b]["theta"] == pytest.approx(summed, abs=4 * 3 * HARSH.burst)
    assert max(result.disagreement.values()) < 0.05


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES, start=300)))
def test_a_status_means_what_it_did(seed, family):
    workload = random_problem(seed, family)
    optimum, result = workload.central(), solve(workload.problem(), seed=seed, max_slots=500)
    assert result.status in ("optimal", "slot_limit") and result.bound <= optimum + 1e-6
    assert result.status != "optimal" or max(workload.errors(optimum)) <= 1e-3
    result = solve(random_problem(seed, family, fault="total").problem(), seed=seed)
    assert result.status == "infeasible" and "'trade'" in result.message


@pytest.mark.parametrize(("floor", "seed"), [("1e+12", 2), ("1e+15", 1), ("1e+15", 2)])
def test_a_slope_that_an_outage_has_lost_in_rounding_is_not_taken_for_level(floor, seed):
    nodes, optimum = AWKWARD[f"far_floor_that_binds-{floor}"]()
    problem = distopt.Problem(nx.path_graph(2), dict(enumerate(nodes)))
    result = solve(problem, seed=seed, max_slots=500)
    assert result.status == "slot_limit" or result.value == pytest.approx(optimum, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "dpp"}, {"totals": "tree"}], ids=str)
def test_the_grouping_does_not_change_the_run(options, monkeypatch):
    problem, options = linear_costs().problem(), options | {"max_slots": 90, "warm_start": False}
    whole = solve(problem, **options)
    for group_of in ([0, 1, 2, 3, 4, 5], [1, 0, 0, 1, 2, 1]):
        split, _ = solve_in_groups(monkeypatch, problem, group_of, faults=HARSH, seed=2, **options)
        np.testing.assert_equal(answer(split), answer(whole))
    assert solve(problem, seed=3, **options).value != whole.value


@pytest.mark.usefixtures("cluster")
@pytest.mark.parametrize("options", [{}, pytest.param({"totals": "tree"}, marks=slow)], ids=str)
def test_a_checkpoint_resumes_on_ray_to_the_same_run(options, tmp_path):
    options, path = options | {"tol": 0}, tmp_path / "run.ckpt"
    solve(linear_costs().problem(), max_slots=47, checkpoint=path, **options)
    with pytest.raises(distopt.ModelError, match=r"made with faults=LinkFaults\(loss=0.3, "):
        solve(linear_costs().problem(), faults=None, checkpoint=path, **options)
    options |= {"max_slots": 90}
    resumed = solve(linear_costs().problem(), checkpoint=path, backend="ray", actors=2, **options)
    whole = solve(linear_costs().problem(), **options)
    assert_resumed(resumed, whole)
    assert answer(resumed)[-1] == answer(whole)[-1]


@pytest.mark.parametrize("totals", ["tree", "replicated"])
def test_with_nothing_lost_dpp_is_the_papers_to_the_last_bit(totals):
    options = {"V": 5, "totals": totals, "max_slots": 60}
    found = [solve(linear_costs().problem(), faults=own, **options) for own in (LinkFaults(), None)]
    np.testing.assert_equal(answer(found[0])[:-1], answer(found[1])[:-1])
    assert [own.stats.lost_messages for own in found] == [0, None]


@pytest.mark.parametrize("then", [None, LinkFaults(0.1, delay=2)])
def test_a_warm_start_may_have_other_faults(then):
    workload = linear_costs()
    optimum, problem = workload.central(), workload.problem()
    solve(problem, totals="tree", V=300, max_slots=300)
    result = solve(problem, totals="tree", V=300, warm_start=True, faults=then)
    assert result.status == "optimal" and max(workload.errors(optimum)) <= 1e-2
    assert result.stats.link_messages == (then and 12 * result.slots)


@pytest.mark.parametrize(("loss", "burst"), [(0.3, 20), (0.05, 4), (0.8, 50), (0.3, 1)])
def test_links_are_down_as_often_and_as_long_as_asked(loss, burst):
    outages = Outages(LinkFaults(loss, 3, burst), seed=0, count=200)
    table = np.array([outages.lateness(slot) for slot in range(1500)])
    is_down = table == LOST
    assert is_down.mean() == pytest.approx(loss, rel=0.05)
    spells = (is_down[1:] & ~is_down[:-1]).sum()
    assert is_down.sum() / spells == pytest.approx(max(burst, 1 / (1 - loss)), rel=0.1)
    np.testing.assert_allclose(np.bincount(table[~is_down]) / (~is_down).sum(), 0.25, atol=0.01)
    assert is_down.mean(axis=1).std() < 0.05, "links fail apart, and not all at once"


def test_what_was_lost_is_counted_shown_and_saved(tmp_path):
    result = solve(linear_costs().problem(), faults=LinkFaults(0.25, 1), tol=0, max_slots=400)
    stats = result.stats
    assert stats.link_messages == 12 * 400
    assert stats.lost_messages == pytest.approx(0.25 * stats.link_messages, rel=0.1)
    assert stats.late_messages == pytest.approx(0.375 * stats.link_messages, rel=0.1)
    result.save(tmp_path / "run.json")
    result.report(tmp_path / "run.html")
    assert distopt.Result.load(tmp_path / "run.json").stats == stats
    for text in (str(result), (tmp_path / "run.html").read_text()):
        assert f"{stats.lost_messages:,} of 4,800 messages between nodes lost" in text


def test_the_command_takes_faults(capsys, monkeypatch, request):
    monkeypatch.chdir(request.config.rootpath)
    monkeypatch.syspath_prepend("examples")
    words = ["solve", "examples/lossy_links.py", "--graph", "ring:4", "--backend", "inprocess"]
    assert main([*words, "--loss", "0.3", "--delay", "2", "--burst", "5"]) == 0
    assert "between nodes lost" in capsys.readouterr().out
    assert main([*words, "--loss", "30"]) == 2
    assert "loss must be at least 0 and below 1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("start", "reason"),
    [
        (lambda: LinkFaults(loss=1), "loss must be"),
        (lambda: LinkFaults(loss=float("nan")), "loss must be"),
        (lambda: LinkFaults(delay=0.5), "delay must be a whole number"),
        (lambda: LinkFaults(delay=-1), "delay must be"),
        (lambda: LinkFaults(burst=0), "burst must be"),
        (lambda: solve(linear_costs().problem(), faults=0.3), "must be a distopt.LinkFaults"),
        (lambda: solve(linear_costs().problem(), method="ipm"), "needs every message"),
        (lambda: solve(linear_costs().problem(), each_slot=True), "must hear each other"),
        (lambda: solve(linear_costs().problem(), patience=1), "patience belongs to online"),
        (lambda: Street().online(faults=HARSH), "each_slot cannot take faults"),
        (lambda: Street().online(patience=1), "each_slot cannot take patience"),
        (lambda: Market().online(patience=0), "patience must be a number above 0"),
        (lambda: Market().online(patience=1e9), "at most 1,000,000"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(start, reason):
    with pytest.raises(distopt.ModelError, match=reason):
        start()
