"""Asking for hosts, of a made-up cluster with a made-up clock. tests/hosts has a real one."""

from types import SimpleNamespace
from unittest.mock import Mock

import networkx as nx
import pytest
import ray

import distopt
from distopt.cluster.placing import autoscaler_status, autoscaling
from distopt.cluster.placing.autoscaler_status import Outlook
from distopt.cluster.placing.placement import pin_classes
from distopt.cluster.startup import internals
from distopt.model.routing import Network
from tests.runtime.test_placement import host

NETWORK = Network(nx.path_graph(6))


class Cluster:
    """``news`` and ``arrivals`` go by the second from which they hold."""

    def __init__(self, monkeypatch, news, arrivals):
        self.now, self.asked, self.open = 0.0, [], []
        self._news, self._arrivals = news, {0: host("head", 0), **arrivals}
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self._sleep)
        monkeypatch.setattr(autoscaling, "time", clock)
        monkeypatch.setattr(autoscaling, "outlook", self._outlook)
        monkeypatch.setattr(autoscaling, "is_private", lambda: False)
        monkeypatch.setattr(ray.util, "placement_group", self._request)
        monkeypatch.setattr(ray.util, "remove_placement_group", self.open.remove)

    def hosts_for(self, pins=None, cpus=1):
        def look():
            return [new for second, new in self._arrivals.items() if second <= self.now]

        classes = pin_classes(NETWORK, pins or {}, None)
        return [found.name for found in autoscaling.hosts_for(NETWORK, classes, look, cpus)]

    def _sleep(self, seconds):
        self.now += seconds

    def _outlook(self, requests):
        news = self._news[max(second for second in self._news if second <= self.now)]
        if not isinstance(news, Outlook):
            raise news
        return news

    def _request(self, bundles, bundle_label_selector=None):
        self.asked.append(bundle_label_selector or list(bundles[0]))
        self.open.append(Mock())
        return self.open[-1]


def test_a_worker_is_asked_for_and_awaited(monkeypatch, caplog):
    news = {0: Outlook.SILENT, 5: Outlook.IDLE, 20: Outlook.LAUNCHING, 200: Outlook.IDLE}
    cluster = Cluster(monkeypatch, news, {400: host("worker", 2)})
    assert cluster.hosts_for() == ["head", "worker"]
    assert (cluster.now, cluster.asked, cluster.open) == (400, [["CPU"]], [])
    (notice,) = caplog.messages
    assert "waiting up to 10 minutes" in notice


def test_a_cpu_for_each_actor_is_awaited_only_while_more_are_coming(monkeypatch):
    arrivals = {60: host("a", 2), 90: host("b", 2), 500: host("late", 2)}
    cluster = Cluster(monkeypatch, {0: Outlook.LAUNCHING, 100: Outlook.IDLE}, arrivals)
    assert cluster.hosts_for(cpus=50) == ["head", "a", "b"]
    assert (cluster.now, cluster.asked, cluster.open) == (100, [["CPU"]] * 6, [])


def test_only_the_pins_that_no_host_meets_are_asked_for(monkeypatch):
    arrivals = {0: host("a", 4, west=1), 30: host("b", 0, north=1), 50: host("c", 1, {"k": "v"})}
    cluster = Cluster(monkeypatch, {0: Outlook.LAUNCHING}, arrivals)
    assert cluster.hosts_for({0: "west", 1: "north", 2: {"k": "v"}}) == ["a", "b", "c"]
    assert (cluster.asked, cluster.open) == ([["north"], [{"k": "v"}]], [])


@pytest.mark.parametrize(
    ("news", "seconds", "ending"),
    [
        ({0: Outlook.HOPELESS}, 0, "--address HEAD."),
        ({0: Outlook.SILENT, 3: Outlook.HOPELESS}, 3, "--address HEAD."),
        ({0: Outlook.SILENT}, 15, "--address HEAD."),
        ({0: Outlook.IDLE, 5: Outlook.HOPELESS}, 5, "The autoscaler cannot start one."),
        ({0: Outlook.IDLE}, 90, "none joined in 90 s. See ray status."),
        ({0: Outlook.LAUNCHING}, 600, "none joined in 600 s. See ray status."),
        ({0: Outlook.UNKNOWN}, 600, "none joined in 600 s. See ray status."),
    ],
)
def test_when_no_worker_comes(monkeypatch, caplog, news, seconds, ending):
    cluster = Cluster(monkeypatch, news, {})
    with pytest.raises(distopt.ClusterError, match="No working host offers CPUs") as refusal:
        cluster.hosts_for()
    assert (cluster.now, cluster.open) == (seconds, []) and str(refusal.value).endswith(ending)
    assert bool(caplog.messages) == ("autoscaler" in str(refusal.value))


def test_an_address_is_not_waited_for(monkeypatch):
    cluster = Cluster(monkeypatch, {0: Outlook.IDLE}, {})
    with pytest.raises(distopt.ClusterError, match=r"pinned to the resource 'node:192\.0\.2\.7'"):
        cluster.hosts_for({0: "node:192.0.2.7"})
    assert (cluster.now, cluster.open) == (0, [])


def test_ctrl_c_withdraws_the_request(monkeypatch):
    cluster = Cluster(monkeypatch, {0: Outlook.LAUNCHING, 9: KeyboardInterrupt}, {})
    with pytest.raises(KeyboardInterrupt):
        cluster.hosts_for()
    assert cluster.asked and not cluster.open


def test_a_ray_without_the_private_names_gives_no_verdict(monkeypatch):
    monkeypatch.setattr(internals, "find", lambda path: None)
    assert autoscaler_status.outlook([]) is Outlook.UNKNOWN
