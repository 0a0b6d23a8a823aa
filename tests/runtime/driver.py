"""A user's script, which test_local_cluster.py runs in a fresh interpreter.

It pauses in each run until it reads a line, so that the test can look at its processes.
"""

import json
import sys

if "ray-first" in sys.argv:
    import ray  # noqa: F401

import cvxpy as cp
import networkx as nx

import distopt

common = cp.Variable(name="common", bounds=[-5, 5])
noise = cp.Parameter(name="noise")
fails_at = None


def events(rng, slot):
    if slot == fails_at:
        raise RuntimeError("the sensor broke")
    return {noise: rng.normal()}


def pause(record):
    if record.slot == 1:
        print("running", flush=True)
        sys.stdin.readline()


def solve(**options):
    nodes = {
        0: distopt.Node(cp.Minimize(cp.square(common - 1))),
        1: distopt.Node(cp.Minimize(cp.square(common - 3) + noise * common), events=events),
    }
    result = distopt.Problem(nx.path_graph(2), nodes).solve(V=5, seed=0, **options)
    return {"status": result.status, "slots": result.slots, "common": float(common.value)}


if __name__ == "__main__":
    for options in map(json.loads, filter(lambda text: text != "ray-first", sys.argv[1:])):
        fails_at = options.pop("fails_at", None)
        try:
            print(json.dumps(solve(callback=pause, **options)), flush=True)
        except distopt.DistoptError as error:
            print(json.dumps({"error": str(error)}), flush=True)
        sys.stdin.readline()
