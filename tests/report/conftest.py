import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from distopt.result import Progress, Result, Stats, TotalValue


def made_up_result(graph=None, hosts=2, **changes):
    """A result with something in every field. The graph's last node only relays."""
    graph = nx.cycle_graph(6) if graph is None else graph
    rng = np.random.default_rng(0)
    theta = np.array([0.5, -1.25, 2.0])
    owners = list(graph)[:-1]
    result = Result(
        status="optimal",
        message="Every error is under 0.01.",
        value=12.5,
        bound=12.4375,
        violation=0.002,
        common={"theta": theta},
        local={n: {"x": rng.uniform(size=2), "theta": theta + 1e-3} for n in owners},
        prices={"power": np.array(0.75), "feeder": np.array([0.0, 1.5, 0.25, 0.0])},
        totals={
            "power": TotalValue("at_most", np.array(13.2), np.array(13.19)),
            "feeder": TotalValue("at_most", np.array(5.0), np.array([3.0, 5.0, 5.0, 4.0])),
        },
        disagreement={n: 10 ** rng.uniform(-6, -3) for n in graph},
        queues={
            n: {
                "Q": [np.array(1.5), rng.uniform(size=2)],
                "Z": {j: {"theta": rng.normal(size=3)} for j in graph[n]},
                "J": {"power": np.array(75.0)},
            }
            for n in owners[:10]
        },
        method="dpp",
        V=100.0,
        slots=500,
        history=[
            Progress(
                t, t / 250, 12.5 - 9 / t, 12.45 - 6 / t, 1 / t, 0.4 / t, 90 * math.tanh(t / 99)
            )
            for t in range(10, 501, 10)
        ],
        stats=Stats(
            *(1.5, 2.0, 0.5, 0.125, 12_000, 3_400_000, 1),
            {n: (f"host-{i * hosts // len(graph)}", 100 + i % 8) for i, n in enumerate(graph)},
        ),
        links=list(graph.edges),
    )
    return replace(result, **changes)


@pytest.fixture(scope="session")
def make_result():
    return made_up_result


@pytest.fixture(scope="session")
def result():
    return made_up_result()


@pytest.fixture(scope="session")
def infeasible():
    """As little as a result can hold."""
    return made_up_result(
        status="infeasible",
        message="Node 3 has no feasible point.",
        value=math.inf,
        bound=-math.inf,
        violation=math.nan,
        common={"theta": np.full(3, math.nan)},
        local={},
        prices={"power": np.array(math.nan)},
        totals={"power": TotalValue("at_most", np.array(13.2), np.array(math.nan))},
        disagreement=dict.fromkeys(range(6), math.nan),
        queues={},
        method="admm",
        V=None,
        slots=0,
        history=[Progress(0, 0.0, math.inf, -math.inf, math.nan, math.nan, 0.0)],
    )


@pytest.fixture(scope="session")
def large():
    """4,000 nodes, 36,000 links, 300 totals, 40 hosts and a vector of 100,000 entries."""
    rng = np.random.default_rng(1)
    sums = rng.uniform(0.5, 1.2, 300).clip(max=1)
    return made_up_result(
        nx.watts_strogatz_graph(4000, 18, 0.02, seed=0),
        hosts=40,
        common={"theta": rng.normal(size=100_000), "W": rng.normal(size=(200, 300))},
        totals={
            f"line {i}": TotalValue("at_most", np.array(1.0), np.array(s))
            for i, s in enumerate(sums)
        },
        prices={f"line {i}": np.array((s == 1) * i / 100) for i, s in enumerate(sums)},
    )


@pytest.fixture(scope="session")
def awkward_names():
    """Each means something to a browser, matplotlib, a terminal or a spreadsheet."""
    return [
        "<script>document.title='ran'</script>",
        '"><img src=x onerror=alert(1)>',
        r"$\frac{1$",
        "[bold]x[/red]",
        "\x1b[2J\x07\r\n",
        "=SUM(A1:A9)",
        "_{{ 7 * 7 }}",
        "東京\udcff",
    ]


@pytest.fixture(scope="session")
def awkward(awkward_names):
    names = awkward_names
    result = made_up_result(
        nx.cycle_graph([*names, "relay"]),
        message=" ".join(names),
        common={name: np.ones(2) for name in names},
        local={name: {name + "!": np.array(1.0)} for name in names},
        totals={
            name: TotalValue("equals", np.array(1.0), np.ones((2,) * (i % 2)))
            for i, name in enumerate(names)
        },
        prices={name: np.ones((2,) * (i % 2)) for i, name in enumerate(names)},
    )
    placement = {name: (name, 1) for name in [*names, "relay"]}
    return replace(result, stats=replace(result.stats, placement=placement))
