"""A cluster that distopt did not start. Every address here is on loopback."""

import os
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
import ray

import distopt
from distopt.cluster.startup.reaching import await_head

SOLVE = """
import cvxpy as cp, networkx as nx, distopt
x = cp.Variable()
problem = distopt.Problem(nx.path_graph(1), {0: distopt.Node(cp.Minimize(cp.square(x - 2)))})
"""


def run(code, **settings):
    """Inherits the shared cluster's token, and the settings that keep Ray on loopback."""
    address = ray.get_runtime_context().gcs_address
    command = [sys.executable, "-c", SOLVE + code, address]
    return subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)


@pytest.mark.slow
def test_an_address_and_an_initialised_ray_are_used_and_left_running(cluster):
    done = run("""
import sys, ray
print(problem.solve(address=sys.argv[1]).status, ray.is_initialized())
ray.init(sys.argv[1])
print(problem.solve().status, ray.get(ray.remote(num_cpus=0)(lambda: "still up").remote()))
""")
    assert done.stdout.splitlines() == ["optimal False", "optimal still up"], done.stderr


def test_a_wrong_token_is_named(cluster):
    done = run("import sys; problem.solve(address=sys.argv[1])", RAY_AUTH_TOKEN="wrong")
    assert "ClusterError: The Ray cluster at 127.0.0.1" in done.stderr
    assert "RAY_AUTH_TOKEN" in done.stderr.splitlines()[-1]


def test_a_closed_port_is_named():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(distopt.ClusterError, match=f"answers at {address} .Connection refused"):
            await_head(address, seconds=0.3)


def test_the_port_of_a_web_server_is_not_taken_for_a_head():
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as server:
        threading.Thread(target=server.handle_request).start()
        with pytest.raises(distopt.ClusterError, match="another kind of server"):
            await_head(f"127.0.0.1:{server.server_port}", seconds=0)


@pytest.mark.parametrize("address", ["head", "head:port", ":6379", "head:99999"])
def test_a_malformed_address(address):
    with pytest.raises(distopt.ClusterError, match="is not HOST:PORT"):
        await_head(address, seconds=0)
