"""Making this process a driver of a running cluster, or saying why it cannot be one."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from distopt.cluster.startup import internals
from distopt.cluster.startup.reaching import await_head
from distopt.errors import ClusterError

_CONNECT_SECONDS = 5.0
_CLIENT = "ray://"
_HEAD_INSTEAD = "run on one of the cluster's hosts and give the head's HOST:PORT, such as head:6379"


def check_address(address: str) -> None:
    if address.startswith(("http://", "https://")):
        raise ClusterError(
            f"address={address!r} is a web address, such as Ray's dashboard has. Instead, "
            f"{_HEAD_INSTEAD}."
        )
    if address.startswith(_CLIENT) and not find_spec("grpc"):
        raise ClusterError(
            f"address={address!r} needs Ray Client, and its package grpcio is not installed. "
            f'Install it with pip install "ray[client]", or {_HEAD_INSTEAD}.'
        )
    if address != "auto":
        await_head(address, _CONNECT_SECONDS)


@contextmanager
def joined(address: str, is_foreign: bool) -> Iterator[None]:
    import ray

    _forget_token()
    try:
        # Ray's handlers for crashes would displace the program's, and take them along on shutdown.
        with internals.replaced(internals.CONSTANTS, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True):
            _init(address, is_foreign)
        # Ray has no setting against its notices, of many workers or of deaths that are handled.
        with internals.replaced("ray._private.worker", "print_to_stdstream", lambda *_, **__: None):
            yield
    finally:
        ray.shutdown()
        _forget_token()


def _init(address: str, is_foreign: bool) -> None:
    import ray

    try:
        if is_foreign and address != "auto" and "://" not in address:
            _check_membership(address)
        ray.init(address, log_to_driver=False, logging_level=logging.CRITICAL)
    except ray.exceptions.AuthenticationError:
        advice = "Put the cluster's token in RAY_AUTH_TOKEN, or its file in RAY_AUTH_TOKEN_PATH."
        if not _forget_token():
            advice += " This Ray keeps the first token that it reads, so use a new process."
        raise ClusterError(
            f"The Ray cluster at {address} refused this token, or none was set. {advice}"
        ) from None
    except Exception as error:
        if "://" in address:
            advice = "That must be the head's port for Ray Client (by default 10001)"
        else:
            head = "HEAD" if address == "auto" else address
            advice = (
                f"This machine must be one of its hosts (ray start --address {head} --num-cpus 0)"
            )
        raise ClusterError(
            f"Could not join the Ray cluster at {address}: {str(error).rstrip('.')}. {advice}, "
            "with the same versions of Python and Ray."
        ) from None


def _forget_token() -> bool:
    """Ray keeps the first token that it reads. False if it cannot be made to forget."""
    try:
        internals.find("ray._raylet:AuthenticationTokenLoader").instance().reset_cache()
    except (AttributeError, TypeError):
        return False
    return True


def _check_membership(address: str) -> None:
    """``ray.init`` would wait a minute for this machine to join, and does if Ray has changed."""
    try:
        client = internals.find("ray._raylet:GcsClient")(address=address)
        members = {node.hex() for node in client.get_all_node_info(timeout=_CONNECT_SECONDS * 2)}
        here = set(internals.find("ray._private.services:find_node_ids")())
    except (AttributeError, TypeError):
        return
    if not members & here:
        raise ConnectionError("no process of it runs here")
