import re
import shutil
import subprocess
from collections import Counter

import numpy as np
import psutil
import pytest
import yaml

import distopt
from distopt.cli.model_file import build_problem
from tests.hosts.compose import ROOT, read_compose
from tests.runtime.problems import ask_each
from tests.waiting import wait_until


def test_the_services_are_closed_to_the_outside(namespaces):
    file = yaml.safe_load(read_compose(RAY_AUTH_TOKEN="a-token").stdout)
    assert file["networks"] == {"cluster": {"internal": True}}
    assert set(file["services"]) == {"head", "worker", "driver"}
    for service in file["services"].values():
        assert service["image"] == "distopt"
        assert list(service["networks"]) == ["cluster"]
        assert not {"ports", "network_mode", "privileged", "container_name"} & set(service)
        assert service["user"] == "1000:1000"


@pytest.mark.parametrize("folder", ["mine", "./mine", "my folder/below", "/srv/mine"])
def test_a_folder_is_bound_however_it_is_written(namespaces, folder):
    settings = dict.fromkeys(["MODELS", "GRAPHS", "RESULTS", "DATA"], folder)
    read = read_compose(RAY_AUTH_TOKEN="a-token", **settings)
    assert read.returncode == 0, read.stderr
    services = yaml.safe_load(read.stdout)["services"]
    volumes = services["driver"]["volumes"] + services["worker"]["volumes"]
    assert {(v["type"], ROOT / v["source"]) for v in volumes} == {("bind", ROOT / folder)}
    assert [v["target"] for v in volumes if not v.get("read_only")] == ["/results"]


def test_make_gives_compose_folders_that_each_version_finds(namespaces, tmp_path):
    shutil.copy(ROOT / "Makefile", tmp_path)
    show = "sh -c 'echo $$MODELS,$$DATA,$$RESULTS,$$GRAPHS'"
    settings = ["MODELS=models", "DATA=my data", "RESULTS=out", "GRAPHS=/srv/graphs"]
    command = ["make", "--silent", "compose", f"COMPOSE={show}", *settings]
    _, up, run, _ = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
    assert up == run == "./models,./my data,./out,/srv/graphs"


def test_make_generates_the_token_that_compose_asks_for(namespaces, tmp_path):
    refusal = read_compose()
    assert refusal.returncode != 0 and "make .env" in refusal.stderr

    for name in ("Makefile", "docker-compose.yml"):
        shutil.copy(ROOT / name, tmp_path)
    subprocess.run(["make", ".env"], cwd=tmp_path, check=True)
    read = subprocess.check_output(["docker-compose", "config"], cwd=tmp_path)
    driver = yaml.safe_load(read)["services"]["driver"]
    assert len(driver["environment"]["RAY_AUTH_TOKEN"]) == 64
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert driver["user"] == "1000:1000"  # although root ran make
    assert (tmp_path / "results").stat().st_uid == 1000
    assert ".env" in (ROOT / ".gitignore").read_text().split()


def test_compose_up_waits_for_every_worker_and_solves(empty_stack):
    stack = empty_stack
    late = stack.network.add("worker")
    run = stack.drive()  # before the head, too
    stack.start_head()
    workers = [stack.add_worker(), stack.add_worker(), late]
    wait_until(lambda: "raylet" in ask_each(run.host.processes(), psutil.Process.name))
    with pytest.raises(subprocess.TimeoutExpired):
        run.host.process.wait(15)
    assert not stack.actors()
    late.start(stack.service("worker"))
    result = run.result()

    graph = distopt.read_graph(ROOT / "graphs/abilene.edges")
    problem = build_problem(str(ROOT / "examples/section_vi.py"), graph, {})
    assert result.status == "optimal" and result.stats.restarts == 0
    assert result.value == pytest.approx(problem.central().solve(), rel=1e-3)
    assert result.value == problem.solve(backend="inprocess").value

    places = result.stats.placement
    assert len(set(places.values())) == len(graph)
    counts = Counter(host for host, _ in places.values())
    assert set(counts) == {worker.name for worker in workers}
    assert sorted(counts.values()) == [3, 4, 4]
    # Of 14 links, a random placement would cut 10.
    assert sum(places[a][0] != places[b][0] for a, b in graph.edges) <= 5

    for host in workers:
        assert set(ask_each(host.processes()[1:], lambda process: process.uids().real)) == {1000}
    assert [host.attempts_to_leave() for host in stack.network.hosts] == [0] * 5
    wait_until(lambda: not stack.actors())


def test_ipm_eliminates_across_hosts(stack):
    options = "--method ipm --actors 3"
    result = stack.drive(MODEL="dc_power_flow.py", GRAPH="", OPTIONS=options).result()
    central = build_problem(str(ROOT / "examples/dc_power_flow.py"), None, {}).central()
    assert (result.status, result.method) == ("optimal", "ipm")
    assert result.value == pytest.approx(central.solve(solver="CLARABEL"), rel=1e-6)
    assert len({host for host, _ in result.stats.placement.values()}) == len(stack.workers) > 1


def test_each_site_reads_its_own_file_on_its_own_host(empty_stack):
    stack = empty_stack
    stack.start_head()
    for site, nodes in [("north", "01"), ("south", "23")]:
        (folder := stack.folder / site).mkdir()
        for node in nodes:
            shutil.copy(ROOT / f"examples/sites/{node}.csv", folder)
        options = "--resources '{\"north\": 1}'" if site == "north" else "--labels site=south"
        stack.add_worker(options, DATA=str(folder))
    (models := stack.folder / "models").mkdir()
    shutil.copy(ROOT / "examples/site_data.py", models)  # the driver has no data at all

    def drive(pins):
        options = f"--set folder=/data --actors 2 --pin {pins.replace(' ', ' --pin ')}"
        return stack.drive(
            MODELS=str(models), MODEL="site_data.py", GRAPH="ring:4", OPTIONS=options
        )

    result = drive("0=north 1=north 2=site=south 3=site=south").result()
    north, south = (worker.name for worker in stack.workers)
    assert [result.stats.placement[n][0] for n in range(4)] == [north, north, south, south]
    here = build_problem(str(ROOT / "examples/site_data.py"), None, {}).solve(backend="inprocess")
    np.testing.assert_array_equal(result.common["weights"], here.common["weights"])

    misplaced = drive("0=north 1=north 2=north 3=north")
    assert misplaced.status() == 2
    assert re.search("Node [23]: build raised FileNotFoundError", misplaced.output)
    assert "Traceback" not in misplaced.output
