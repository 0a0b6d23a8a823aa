"""A driver of a patient online run on two pinned actors. It steps until /results/stop exists."""

import json
import subprocess
from pathlib import Path

import cvxpy as cp
import networkx as nx

import distopt
from distopt.cli import container
from distopt.cluster.startup.reaching import await_head

RESULTS = Path("/results")
PINS = {0: "north", 1: "north", 2: {"site": "south"}, 3: {"site": "south"}}
supply = distopt.Total("supply", equals=6)


def node(n):
    x = cp.Variable(name="x", bounds=[-20, 20])
    return distopt.Node(cp.Minimize(cp.square(x - 2 - n)), adds={supply: x})


await_head("head:6379", 120)
joining = container._ray_start("--address=head:6379", "--num-cpus=0")
subprocess.run(joining, env=container._ray_environment(), check=True, capture_output=True)
problem = distopt.Problem(nx.cycle_graph(4), {n: node(n) for n in PINS})
where = {"address": "head:6379", "actors": 2, "pin": PINS, "link_ports": (30000, 30019)}
with problem.online(V=10, patience=0.1, **where) as run, (RESULTS / "steps").open("w") as log:
    while not (RESULTS / "stop").exists():
        decided = {n: float(own["x"]) for n, own in run.step().decisions.items()}
        print(json.dumps(decided), file=log, flush=True)
    run.add("passer-by", None)  # so that nothing is left on its way
    run.result().save(RESULTS / "result.json")
