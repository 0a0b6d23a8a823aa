"""Hosts that die, links that are cut and actors that hang, under docker-compose.yml's services."""

import json
import re
import time
from functools import cache

import networkx as nx
import pytest

from distopt.cli.model_file import build_problem
from distopt.runtime import snapshot
from tests.hosts.compose import LINK_PORTS, MODELS
from tests.runtime.problems import assert_same_answer, is_gone
from tests.waiting import wait_until

SLOTS = 600
# Node 1, which keeps the total's queue, is on the first worker.
PINS = "--actors 2 --pin 0=north --pin 1=north --pin 2=site=south --pin 3=site=south"
CUT = f"tcp dport {LINK_PORTS} counter drop"


@cache
def unbroken():
    problem = build_problem(str(MODELS / "noisy.py"), nx.cycle_graph(4), {"pause": 0})
    return problem.solve(backend="inprocess", V=10, seed=1, max_slots=SLOTS, tol=0)


def finish(run, restarts):
    result = run.result()
    assert result.stats.restarts in restarts, run.output
    assert_same_answer(result, unbroken())
    lines = (run.results / "decisions.jsonl").read_text().splitlines()
    told = [(decision["slot"], decision["node"]) for decision in map(json.loads, lines)]
    assert told == [(slot, node) for slot in range(SLOTS) for node in range(4)]
    return {host for host, _ in result.stats.placement.values()}


def test_a_host_is_killed_and_then_another_loses_its_network(empty_stack):
    stack = empty_stack
    stack.start_head()
    first, second, last = (stack.add_worker() for _ in range(3))
    run = stack.drive_noisy(SLOTS, "--actors 3 --hang-timeout 5")
    run.reach(100)
    first.kill()
    run.reach(run.slots_decided() + 150)
    second.block("iif eth0 drop")
    assert finish(run, restarts=[2]) == {last.name}
    assert re.search(rf"host {first.name} died.*host {second.name} ", run.output, re.DOTALL)
    wait_until(lambda: not last.actors())


def test_a_pinned_node_whose_host_dies_in_start_up_is_named(empty_stack):
    stack = empty_stack
    stack.start_head()
    north, other = stack.add_worker("--resources '{\"north\": 1}'"), stack.add_worker()
    run = stack.drive_noisy(SLOTS, "--actors 2 --pin 1=north --hang-timeout 5")
    wait_until(lambda: "Starting 2 actors" in run.output, seconds=240)
    north.kill()
    assert run.status() == 1
    last_line = run.output.splitlines()[-1]
    assert f"node 1 on host {north.name}" in last_line and "pinned to the resource" in last_line
    wait_until(lambda: not other.actors())


def test_losing_the_head_ends_the_run_and_keeps_the_checkpoint(empty_stack):
    stack = empty_stack
    stack.start_head()
    stack.add_worker()
    run = stack.drive_noisy(10**6, "--actors 1 --checkpoint /results/run.ckpt")
    wait_until((run.results / "run.ckpt").exists, seconds=240)
    stack.head.kill()
    assert run.status() == 1
    wait_until(lambda: not stack.actors())
    assert snapshot.load(run.results / "run.ckpt")[0].slot > 0


@pytest.mark.parametrize("fault", [CUT, f"tcp dport {LINK_PORTS} counter reject with tcp reset"])
def test_a_link_that_is_cut_and_comes_back_loses_nothing(stack, fault):
    run = stack.drive_noisy(SLOTS, PINS)
    run.reach(100)
    south = stack.workers[1]
    south.block(fault)
    wait_until(south.blocked_packets)
    time.sleep(8)  # long enough for the sender to give up on its connection
    assert run.slots_decided() < SLOTS
    south.mend()
    finish(run, restarts=[0])


def test_a_lasting_partition_of_pinned_nodes_ends_in_an_error(stack):
    run = stack.drive_noisy(SLOTS, f"{PINS} --hang-timeout 4 --max-restarts 1")
    run.reach(100)
    north, south = stack.workers
    south.block(CUT)
    assert run.status() == 1
    message = f"nodes 2 and 3 on host {south.name} got no message from host {north.name}"
    assert message in run.output.splitlines()[-1]
    wait_until(lambda: not stack.actors())


def test_a_lasting_partition_moves_nodes_that_are_free_to_move(stack):
    run = stack.drive_noisy(SLOTS, "--actors 2 --hang-timeout 4")
    run.reach(100)
    north, south = stack.workers
    south.block(CUT)
    assert finish(run, restarts=[1]) == {north.name}
    wait_until(lambda: not stack.actors())


def test_a_hung_actor_is_replaced_and_ended(stack):
    run = stack.drive_noisy(SLOTS, f"{PINS} --hang-timeout 4")
    run.reach(100)
    north = stack.workers[0]
    (actor,) = north.actors()
    actor.suspend()
    finish(run, restarts=[1])
    assert f"nodes 0 and 1 on host {north.name} hung" in run.output
    wait_until(lambda: is_gone(actor) and not stack.actors())


def test_a_killed_driver_leaves_no_actor_and_another_resumes(stack):
    checkpoint = "--checkpoint /results/run.ckpt"
    run = stack.drive_noisy(SLOTS, f"--actors 2 {checkpoint}")
    run.reach(300)
    run.host.kill()
    wait_until(lambda: not stack.actors())

    (run.results / "decisions.jsonl").unlink()
    again = stack.drive_noisy(SLOTS, f"--actors 3 {checkpoint}", results=run.results)
    assert_same_answer(again.result(), unbroken())
    assert 0 < again.slots_decided() < SLOTS
