"""A Ray that has lost a private name, or ignores a setting. No test here starts one."""

import os
import subprocess
import sys
import threading
from contextlib import nullcontext
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace
from unittest.mock import Mock

import cvxpy as cp
import networkx as nx
import psutil
import pytest
import ray
from ray._common.usage import usage_lib
from ray._private import ray_constants

import distopt
from distopt.cli import container
from distopt.cluster.startup import connection, environment, guards, head, internals, joining, waits


@pytest.fixture(autouse=True)
def init(monkeypatch):
    """Stands in for `ray.init`, as others do for all that would start or reach a cluster."""
    monkeypatch.setattr(ray, "init", Mock())
    monkeypatch.setattr(ray, "shutdown", Mock())
    monkeypatch.setattr(ray.util, "get_node_ip_address", lambda: "127.0.0.1")
    monkeypatch.setattr(ray._raylet, "GcsClient", Mock(side_effect=TypeError))
    monkeypatch.setattr(ray._raylet, "AuthenticationTokenLoader", Mock())
    monkeypatch.setattr(joining, "await_head", Mock())
    monkeypatch.setattr(connection, "_start_head", Mock())
    monkeypatch.setattr(connection, "_stop", Mock())
    monkeypatch.setattr(connection, "_address_of", lambda head: "127.0.0.1:1")
    monkeypatch.setattr(head, "_skip_idle_services", Mock())
    monkeypatch.setattr(os, "execve", Mock())
    return ray.init


def environment_of_job(monkeypatch, **runtime_env):
    monkeypatch.setattr(
        ray, "get_runtime_context", lambda: SimpleNamespace(runtime_env=runtime_env)
    )


@pytest.mark.parametrize("connect", [connection._local, lambda: connection._remote("127.0.0.1:1")])
def test_with_no_private_name_at_all_a_cluster_is_still_joined(monkeypatch, init, connect):
    monkeypatch.setattr(internals, "find", lambda path: None)
    environment_of_job(monkeypatch)
    with connect():
        assert init.call_args.args == ("127.0.0.1:1",)
    ray.shutdown.assert_called_once()


@pytest.mark.parametrize("path", ["ray._gone", "ray._gone:name", "ray._private.worker:gone"])
def test_a_missing_name_is_none(path):
    assert internals.find(path) is None


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (Mock(return_value="192.0.2.7"), "would listen on 192.0.2.7"),
        (Mock(side_effect=AttributeError("ENABLE_RAY_CLUSTER")), "cannot be shown to stay on"),
    ],
)
def test_a_ray_that_would_leave_loopback_is_neither_started_nor_joined(
    monkeypatch, init, tmp_path, answer, message
):
    monkeypatch.delattr(ray_constants, "ENABLE_RAY_CLUSTER")
    monkeypatch.setattr(ray.util, "get_node_ip_address", answer)
    with pytest.raises(distopt.ClusterError, match=f"{message}.*pip install"), connection._local():
        pass
    with pytest.raises(distopt.ClusterError, match=message):
        head._start_ray(str(tmp_path))
    assert not init.called and connection._stop.called


def test_no_head_starts_that_would_send_reports(monkeypatch, init, tmp_path):
    monkeypatch.setattr(usage_lib, "usage_stats_enabled", lambda: True)
    monkeypatch.setattr(container.tempfile, "mkdtemp", lambda prefix: str(tmp_path))
    with pytest.raises(distopt.ClusterError, match="would send usage reports"):
        head._start_ray(str(tmp_path))
    with pytest.raises(distopt.ClusterError, match="would send usage reports"):
        container.head([])
    assert not init.called and not os.execve.called


@pytest.mark.parametrize(
    ("ip", "is_refused"),
    [("0.0.0.0", True), ("::", True), ("::1", False), ("::ffff:127.0.0.1", False)],
)
def test_a_listener_beyond_loopback_is_refused(monkeypatch, ip, is_refused):
    listener = SimpleNamespace(status="LISTEN", laddr=SimpleNamespace(ip=ip))
    child = Mock(net_connections=lambda kind: [listener])
    parent = Mock(net_connections=lambda kind: [], children=lambda recursive: [child])
    monkeypatch.setattr(psutil, "Process", lambda: parent)
    refusal = pytest.raises(distopt.ClusterError, match=f"listened on {ip}")
    with refusal if is_refused else nullcontext():
        guards.check_listeners()


def test_with_no_private_name_at_all_the_waits_are_rays_own(monkeypatch):
    monkeypatch.setattr(internals, "find", lambda path: None)
    waits.shorten()
    assert waits._once_there_is_a_host(lambda *given: given, "a", "b") == ("a", "b")


def test_a_head_start_is_joined_or_ended(monkeypatch, init):
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    monkeypatch.setattr(connection._Shared, "users", 0)
    monkeypatch.setattr(ray, "is_initialized", lambda: False)
    with connection.head_start("127.0.0.1:1"):
        assert not connection._start_head.called
    with connection.head_start(None), connection.head_start(None), connection._local():
        assert not connection._stop.called
    assert connection._start_head.call_count == connection._stop.call_count == init.call_count == 1

    with connection.head_start(None):
        monkeypatch.setenv("SET_BY_THE_MODEL", "1")
        with connection._local():
            assert (connection._start_head.call_count, connection._stop.call_count) == (3, 2)

    common = cp.Variable(name="common")
    nodes = dict.fromkeys(range(200), distopt.Node(cp.Minimize(cp.square(common))))
    with pytest.raises(distopt.DistoptError, match="does not connect"):
        distopt.Problem(nx.empty_graph(200), nodes).solve()
    assert connection._start_head.call_count == connection._stop.call_count == 4
    assert init.call_count == 2 and not os.path.exists(connection._start_head.call_args.args[0])


def test_a_ray_that_cannot_be_kept_from_uv_gets_no_work(monkeypatch):
    monkeypatch.delattr(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV")
    environment_of_job(monkeypatch, py_executable="uv run --python 3.11")
    with pytest.raises(distopt.ClusterError, match="would have uv build"), connection._local():
        pass
    ray.shutdown.assert_called_once()


FETCH = """
import sys, urllib.request, requests
from distopt.cluster.startup.environment import take_back_own_settings

for scheme in ("http", "https"):
    for fetch in (requests.get, urllib.request.urlopen):
        try:
            fetch(f"{scheme}://{sys.argv[1]}/from-ray", timeout=5)
        except OSError:
            print("refused")
take_back_own_settings()
print(requests.get(f"http://{sys.argv[1]}/from-actor").status_code)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a second loopback address")
def test_rays_processes_make_no_web_request_but_an_actor_can(monkeypatch, tmp_path):
    connections = []

    class Handler(BaseHTTPRequestHandler):
        def setup(self):
            connections.append(self.client_address)
            super().setup()

        def do_GET(self):
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.2", 0), Handler) as server:
        monkeypatch.setenv("no_proxy", "127.0.0.2")  # as many set it for metadata addresses
        threading.Thread(target=server.serve_forever).start()
        done = subprocess.run(
            [sys.executable, "-c", FETCH, f"127.0.0.2:{server.server_port}"],
            env=os.environ | environment.for_ray_processes(str(tmp_path)),
            capture_output=True,
            text=True,
        )
        server.shutdown()
    assert done.stdout.split() == ["refused"] * 4 + ["204"], done.stderr
    assert len(connections) == 1


def test_ray_client_without_grpcio_is_told_what_to_install(monkeypatch, init):
    monkeypatch.setitem(sys.modules, "grpc", None)
    with pytest.raises(distopt.ClusterError, match=r'grpcio.*"ray\[client\]"') as refusal:
        connection._remote("ray://127.0.0.1:10001").__enter__()
    assert "ray start" not in str(refusal.value)
    assert not init.called and not joining.await_head.called


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("ray://127.0.0.1:6379", "port for Ray Client"),
        ("http://127.0.0.1:8265", "dashboard"),
        ("auto", "ray start --address HEAD "),
        ("127.0.0.1:6379", "ray start --address 127.0.0.1:6379 "),
    ],
)
def test_each_kind_of_address_has_its_own_advice(monkeypatch, init, address, advice):
    monkeypatch.setattr(joining, "find_spec", Mock())
    init.side_effect = ConnectionError("no answer")
    with pytest.raises(distopt.ClusterError, match=advice):
        connection._remote(address).__enter__()
