"""Asking a cluster that can grow for the hosts that a run lacks.

The requests are placement groups. They add to the user's own, which ``request_resources`` would
replace, and they go with the driver if it is killed.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import Any

import ray

from distopt.cluster.placing.autoscaler_status import Outlook, outlook
from distopt.cluster.placing.placement import Host, PinClass, no_host_for
from distopt.cluster.startup.connection import is_private
from distopt.errors import ClusterError, notify
from distopt.model.routing import Network
from distopt.options import Pin

_LAUNCH_SECONDS = 600.0  # a machine in a cloud takes minutes to boot and set up
# How long to wait in all, by the best that has been heard. An autoscaler reports every 5 s, but
# acts for a host that died only when Ray has noticed, which takes up to a minute.
_PATIENCE = {
    Outlook.SILENT: 15.0,
    Outlook.IDLE: 90.0,
    Outlook.LAUNCHING: _LAUNCH_SECONDS,
    Outlook.UNKNOWN: _LAUNCH_SECONDS,
}
_POLL_SECONDS = 0.5
_TOKEN_AMOUNT = 0.001  # a pin needs a resource to be there, and uses up none of it


def hosts_for(
    network: Network,
    classes: Sequence[PinClass],
    look: Callable[[], list[Host]],
    cpus: int,
    may_ask: bool = True,
) -> list[Host]:
    """What ``look`` finds, once each class has a host. If none has CPUs, asks for ``cpus``."""
    hosts, waited = look(), ""
    lacking = _without_host(classes, hosts)
    if lacking and may_ask and not is_private() and outlook([]) is not Outlook.HOPELESS:
        hosts, waited = _ask(lacking, look, cpus)
    if lacking := _without_host(classes, hosts):
        pin, nodes = lacking[0]
        raise ClusterError(f"{no_host_for(network.labels[nodes[0]], pin)}{waited}")
    return hosts


def _without_host(classes: Sequence[PinClass], hosts: list[Host]) -> list[PinClass]:
    return [(pin, nodes) for pin, nodes in classes if not any(h.suits(pin) for h in hosts)]


def _ask(
    lacking: list[PinClass], look: Callable[[], list[Host]], cpus: int
) -> tuple[list[Host], str]:
    """The hosts in the end, and what to add to a refusal."""
    cpus = min(cpus, sum(len(nodes) for pin, nodes in lacking if pin is None))
    pins = {repr(pin): pin for pin, _ in lacking if pin is not None}
    with ExitStack() as withdrawal:
        requests = []
        for pin in [*[None] * cpus, *pins.values()]:
            try:
                group = _request(pin)
            except ValueError:  # no host can ever meet it
                return look(), ""
            withdrawal.callback(_withdraw, group)
            requests.append(group.id.hex())
        return _wait(lacking, look, cpus, requests)


def _request(pin: Pin | None) -> Any:
    if pin is None:
        return ray.util.placement_group([{"CPU": 1}])
    if not isinstance(pin, str):
        return ray.util.placement_group([{"CPU": _TOKEN_AMOUNT}], bundle_label_selector=[dict(pin)])
    if pin.startswith("node:"):
        raise ValueError("an autoscaler does not choose a host's address")
    return ray.util.placement_group([{pin: _TOKEN_AMOUNT}])


def _withdraw(group: Any) -> None:
    with suppress(ray.exceptions.RayError):  # the head has gone, and the request with it
        ray.util.remove_placement_group(group)


def _wait(
    lacking: list[PinClass], look: Callable[[], list[Host]], cpus: int, requests: list[str]
) -> tuple[list[Host], str]:
    began, patience, is_heard = time.monotonic(), 0.0, False
    while True:
        news, hosts = outlook(requests), look()
        seconds = time.monotonic() - began
        has_all_cpus = sum(host.cpus for host in hosts) >= cpus
        if not _without_host(lacking, hosts) and (has_all_cpus or news is not Outlook.LAUNCHING):
            return hosts, ""
        if news is Outlook.HOPELESS:
            return hosts, " The autoscaler cannot start one." if is_heard else ""
        patience = max(patience, _PATIENCE[news])
        if seconds >= patience:
            waited = f" The autoscaler was asked, and none joined in {seconds:.0f} s."
            return hosts, f"{waited} See ray status." if is_heard else ""
        if not is_heard and news is not Outlook.SILENT:
            is_heard = True
            notify(
                "The cluster lacks a host for this run. Asked its autoscaler for one, and waiting "
                f"up to {_LAUNCH_SECONDS / 60:.0f} minutes."
            )
        time.sleep(_POLL_SECONDS)
