"""A driver that has its own request with the autoscaler, and solves on a cluster with no CPUs."""

import json
import subprocess
import sys

import cvxpy as cp
import networkx as nx
import ray
from ray.autoscaler.sdk import request_resources

import distopt
from distopt.cli import container
from distopt.cluster.startup.reaching import await_head
from distopt.runtime.cluster import connected


def solve(**options):
    x = cp.Variable()
    nodes = {n: distopt.Node(cp.Minimize(cp.square(x - n))) for n in range(2)}
    try:
        result = distopt.Problem(nx.path_graph(2), nodes).solve(**options)
    except distopt.ClusterError as error:
        return str(error)
    return sorted({host for host, _ in result.stats.placement.values()})


def own_request():
    from ray.autoscaler.v2.sdk import get_cluster_status
    from ray.autoscaler.v2.utils import is_autoscaler_v2
    from ray.experimental.internal_kv import _internal_kv_get

    if not is_autoscaler_v2():
        return json.loads(_internal_kv_get("autoscaler_resource_request"))
    demands = get_cluster_status(ray.get_runtime_context().gcs_address).resource_demands
    return [b.bundle for d in demands.cluster_constraint_demand for b in d.bundles_by_count]


await_head("head:6379", 120)
joining = container._ray_start("--address=head:6379", "--num-cpus=0")
subprocess.run(joining, env=container._ray_environment(), check=True, capture_output=True)
with connected("head:6379"):
    request_resources(bundles=[{"own": 1}])
    outcomes = [solve(**json.loads(options)) for options in sys.argv[1:]]
    states = [group["state"] for group in ray.util.placement_group_table().values()]
    print(json.dumps({"outcomes": outcomes, "requests": states, "own": own_request()}))
