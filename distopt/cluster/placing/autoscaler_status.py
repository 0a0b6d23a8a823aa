"""What the cluster's autoscaler is doing. Ray has two, and tells of neither in public."""

import json
import re
from collections.abc import Collection
from enum import Enum, auto

from distopt.cluster.startup import internals

_STATUS_KEY = "__autoscaling_status"
_STATUS_SECONDS = 10
_STORE = "ray.experimental.internal_kv"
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
        return _of_version_2(requests) if _is_version_2() else _of_version_1()
    except Exception:  # whatever has changed in Ray, it only makes a refusal slower
        return Outlook.UNKNOWN


def _is_version_2() -> bool:
    """Ray's own function for this fails through Ray Client."""
    names = internals.find("ray._raylet")
    key, space = names.GCS_AUTOSCALER_V2_ENABLED_KEY, names.GCS_AUTOSCALER_STATE_NAMESPACE
    return internals.find(_STORE)._internal_kv_get(key, namespace=space) == b"1"


def _of_version_1() -> Outlook:
    status = internals.find(_STORE)._internal_kv_get(_STATUS_KEY)
    report = json.loads(status or "{}").get("autoscaler_report")
    if not report:
        return Outlook.SILENT
    types = report["node_type_mapping"].values()
    if types and all(map(_MADE_UP_TYPE.fullmatch, types)):
        return Outlook.HOPELESS
    is_launching = report["pending_launches"] or report["pending_nodes"]
    return Outlook.LAUNCHING if is_launching else Outlook.IDLE


def _of_version_2(requests: Collection[str]) -> Outlook:
    client = internals.find(_STORE).internal_kv_get_gcs_client()  # Ray Client has none
    reply = internals.find("ray.core.generated.autoscaler_pb2:GetClusterStatusReply")
    status = reply.FromString(client.get_cluster_status(timeout_s=_STATUS_SECONDS))
    if not status.HasField("autoscaling_state"):
        return Outlook.SILENT
    state = status.autoscaling_state
    if state.pending_instance_requests or state.pending_instances:
        return Outlook.LAUNCHING
    refused = " ".join(request.details for request in state.infeasible_gang_resource_requests)
    return Outlook.HOPELESS if any(name in refused for name in requests) else Outlook.IDLE
