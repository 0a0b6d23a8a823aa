"""Ray's own autoscalers, of both versions, on a cluster whose head has no CPUs."""

import json
import shlex
import shutil

import pytest

from tests.hosts.compose import MODELS
from tests.hosts.network import PACKAGE
from tests.waiting import wait_until

pytestmark = pytest.mark.parametrize("version", [1, 2])


def start(stack, host, command, folder, **environment):
    service = stack.service("driver", MODELS=str(MODELS), RESULTS=str(folder))
    service["environment"] |= environment
    return host.start(service | {"command": command, "working_dir": "/models"})


def start_head(stack, version, folder, options=""):
    command = f"python -m distopt.cli.container head --resources '{{\"own\": 1}}' {options}"
    settings = {
        "RAY_enable_autoscaler_v2": str(version - 1),
        "PYTHONPATH": f"/models:{PACKAGE.parent}",
    }
    if options:
        settings |= {"RAY_CLOUD_INSTANCE_ID": stack.head.ip, "RAY_NODE_TYPE_NAME": "head"}
    start(stack, stack.head, command, folder, **settings)


def drive(stack, folder, *solves):
    command = shlex.join(["python", "growing.py", *map(json.dumps, solves)])
    return start(stack, stack.network.add("driver"), command, folder)


def report_of(driver):
    assert driver.process.wait(400) == 0, driver.log.read_text()
    return json.loads(driver.log.read_text().splitlines()[-1])


def cluster_config(head, worker):
    def kind(resources, most):
        return {"resources": resources, "node_config": {}, "min_workers": 0, "max_workers": most}

    provider = {"type": "external", "module": "provider.Provider", "use_internal_ips": True}
    provider |= {"head_ip": head.ip, "worker_ips": [worker.ip]}
    provider |= {"disable_node_updaters": True, "disable_launch_config_check": True}
    commands = ["initialization", "setup", "head_setup", "worker_setup"]
    commands += ["head_start_ray", "worker_start_ray"]
    return {f"{name}_commands": [] for name in commands} | {
        "cluster_name": "test",
        "max_workers": 1,
        "idle_timeout_minutes": 10,
        "provider": provider,
        "auth": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        "head_node_type": "head",
        "available_node_types": {"head": kind({"own": 1}, 0), "worker": kind({"CPU": 2}, 1)},
    }


def test_a_worker_is_asked_for_and_the_request_withdrawn(empty_stack, version):
    stack, worker = empty_stack, empty_stack.network.add("worker")
    (folder := stack.folder / "cloud").mkdir()
    shutil.chown(folder, 1000, 1000)
    (folder / "cluster.yaml").write_text(json.dumps(cluster_config(stack.head, worker)))
    start_head(stack, version, folder, "--autoscaling-config /results/cluster.yaml")
    driver = drive(stack, folder, {})

    machines = folder / "machines.jsonl"
    wait_until(lambda: machines.exists() or driver.process.poll() is not None)
    wait_until(lambda: driver.log.read_text())
    assert "Asked its autoscaler" in driver.log.read_text()
    service = stack.service("worker")
    service["environment"] |= {"RAY_CLOUD_INSTANCE_ID": worker.ip, "RAY_NODE_TYPE_NAME": "worker"}
    worker.start(service)

    expected = {"outcomes": [[worker.name]], "requests": ["REMOVED"], "own": [{"own": 1}]}
    assert report_of(driver) == expected
    assert json.loads(machines.read_text()) == ["launch", worker.ip]
    assert [host.attempts_to_leave() for host in stack.network.hosts] == [0] * 3


def test_a_cluster_that_cannot_grow_is_refused_on_the_autoscalers_word(empty_stack, version):
    start_head(empty_stack, version, empty_stack.folder)
    driver = drive(empty_stack, empty_stack.folder, {}, {})
    report = report_of(driver)
    assert all("No working host offers CPUs" in refusal for refusal in report["outcomes"])
    if version == 1:  # only before its first report is there anything to ask
        assert report["requests"] in ([], ["REMOVED"])
    else:
        assert report["requests"] == ["REMOVED"] * 2
        assert report["outcomes"][1].endswith("The autoscaler cannot start one.")
