"""Machines for Ray's autoscaler that are only lines in a file. The test starts the real ones."""

import json
from pathlib import Path

from ray.autoscaler.node_provider import NodeProvider

FOLDER = Path("/results")


class Provider(NodeProvider):
    def __init__(self, config, name):
        super().__init__(config, name)
        self._spare_ips = list(config["worker_ips"])
        tags = {"ray-node-type": "head", "ray-user-node-type": "head"}
        self._tags = {config["head_ip"]: tags | {"ray-node-status": "up-to-date"}}

    def create_node(self, node_config, tags, count):
        for _ in range(count):
            ip = self._spare_ips.pop(0)
            self._tags[ip] = dict(tags)
            self._log("launch", ip)

    def terminate_node(self, node_id):
        self._tags.pop(node_id, None)
        self._log("terminate", node_id)

    def non_terminated_nodes(self, tag_filters):
        return [ip for ip, tags in list(self._tags.items()) if tag_filters.items() <= tags.items()]

    def is_running(self, node_id):
        return node_id in self._tags

    def is_terminated(self, node_id):
        return node_id not in self._tags

    def node_tags(self, node_id):
        return self._tags[node_id]

    def set_node_tags(self, node_id, tags):
        self._tags[node_id].update(tags)

    def internal_ip(self, node_id):
        return node_id

    external_ip = internal_ip

    def _log(self, event, ip):
        with (FOLDER / "machines.jsonl").open("a") as log:
            print(json.dumps([event, ip]), file=log)
