"""Checks that Ray did take the settings that keep it on loopback and in contact with nothing.

A release that renamed a setting would ignore it in silence, so these look at what Ray does.
"""

import ipaddress
from contextlib import suppress

import psutil

from distopt.cluster.startup import internals
from distopt.errors import ClusterError

_TESTED_RAY = "2.61"


def check_loopback() -> None:
    """Before Ray starts, or is joined. Asking for the address sends nothing."""
    import ray

    try:
        address = ray.util.get_node_ip_address()
    except Exception as error:
        raise _lapse(f"cannot be shown to stay on loopback ({error})") from None
    if not _is_loopback(address):
        raise _lapse(f"would listen on {address}, not on loopback alone")


def check_reports_off() -> None:
    """Before a head starts. If Ray cannot be asked, its proxy still lets no report out."""
    is_enabled = internals.find("ray._common.usage.usage_lib:usage_stats_enabled")
    if is_enabled and is_enabled():
        raise _lapse("would send usage reports")


def check_listeners() -> None:
    """In a local head, once Ray has started and before it is given any work."""
    head = psutil.Process()
    for process in [head, *head.children(recursive=True)]:
        _check_sockets(process)


def check_worker(pid: int) -> None:
    """The same for an actor of a local cluster, since the head's check comes before any worker."""
    with suppress(psutil.NoSuchProcess):
        _check_sockets(psutil.Process(pid))


def check_no_uv() -> None:
    """Before the first actor starts, which is when uv would fetch packages."""
    import ray

    if str(ray.get_runtime_context().runtime_env.get("py_executable")).startswith("uv "):
        raise _lapse("would have uv build the actors' environment anew, from the network")


def _check_sockets(process: psutil.Process) -> None:
    # Some sandboxes show no sockets. There `check_loopback` stands alone.
    with suppress(psutil.Error, OSError):
        for socket in process.net_connections("tcp"):
            if socket.status == psutil.CONN_LISTEN and not _is_loopback(socket.laddr.ip):
                raise _lapse(f"listened on {socket.laddr.ip}, not on loopback alone")


def _is_loopback(text: str) -> bool:
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return text == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def _lapse(what: str) -> ClusterError:
    import ray

    return ClusterError(
        f"Ray {ray.__version__} {what}. Install a release that distopt is tested with: "
        f'pip install "ray=={_TESTED_RAY}.*".'
    )
