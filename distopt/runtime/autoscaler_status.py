"""What the cluster's autoscaler is doing. Ray has two, and tells of neither in public."""

import json
import re
from collections.abc import Collection
from enum import Enum, auto

import ray

from distopt.runtime import internals

_STATUS_KEY = "__autoscaling_status"
_STATUS_SECONDS = 10
# Without a provider of machines, the autoscaler only reports, and makes up a type for each host.
_MADE_UP_TYPE = re.compile(r"node_[0-9a-f]{16,}")


class Outlook(Enum):
    HOPELESS = auto()  # it can start no host, or none that was asked for
    SILENT = auto()  # there is no report, so perhaps no autoscaler
    IDLE = auto()
    LAUNCHING = auto()
    UNKNOWN = auto()  # this Ray's reports cannot be read


def outlook(requests: Collection[str]) -> Outlook:
    """``requests`` are the ids of the placement groups that wait for a host."""
    try:
        if internals.find("ray.autoscaler.v2.utils:is_autoscaler_v2")(fetch_from_server=True):
            return _of_version_2(requests)
        return _of_version_1()
    except Exception:  # whatever has changed in Ray, it only makes a refusal slower
        return Outlook.UNKNOWN


def _of_version_1() -> Outlook:
    status = internals.find("ray.experimental.internal_kv:_internal_kv_get")(_STATUS_KEY)
    report = json.loads(status or "{}").get("autoscaler_report")
    if not report:
        return Outlook.SILENT
    types = report["node_type_mapping"].values()
    if types and all(map(_MADE_UP_TYPE.fullmatch, types)):
        return Outlook.HOPELESS
    is_launching = report["pending_launches"] or report["pending_nodes"]
    return Outlook.LAUNCHING if is_launching else Outlook.IDLE


def _of_version_2(requests: Collection[str]) -> Outlook:
    client = internals.find("ray._raylet:GcsClient")(address=ray.get_runtime_context().gcs_address)
    reply = internals.find("ray.core.generated.autoscaler_pb2:GetClusterStatusReply")
    status = reply.FromString(client.get_cluster_status(timeout_s=_STATUS_SECONDS))
    if not status.HasField("autoscaling_state"):
        return Outlook.SILENT
    state = status.autoscaling_state
    if state.pending_instance_requests or state.pending_instances:
        return Outlook.LAUNCHING
    refused = " ".join(request.details for request in state.infeasible_gang_resource_requests)
    return Outlook.HOPELESS if any(name in refused for name in requests) else Outlook.IDLE
