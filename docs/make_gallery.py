"""Solves the examples and draws the pictures of gallery.md.

python docs/make_gallery.py [NAME ...]
"""

import argparse
import json
import runpy
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import matplotlib
import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from PIL import Image

import distopt
from distopt.report.figures.panel import BLUE, GREEN, GREY, INK, ORANGE, PALE, house_style
from distopt.topology.positions import layout

ROOT = Path(__file__).resolve().parents[1]
Picture = Callable[[SimpleNamespace, Axes, Axes], None]
PICTURES: dict[str, Picture] = {}


def picture(draw: Picture) -> Picture:
    """Registers the two panels of the example that has this function's name."""
    PICTURES[draw.__name__] = draw
    return draw


def backbone(name: str) -> nx.Graph:
    return distopt.read_graph(ROOT / f"graphs/{name}.edges")


def solve(problem: distopt.Problem, **options: Any) -> distopt.Result:
    result = problem.solve(backend="inprocess", **options)
    print(f"  {result!r}")
    return result


def draw_graph(
    axes: Axes, graph: nx.Graph, colours: Any, size: float = 45, **links: Any
) -> tuple[PathCollection, LineCollection]:
    place = layout(graph)
    lines = LineCollection([(place[u], place[v]) for u, v in graph.edges], zorder=1)
    lines.set(**({"linewidth": 1.2} | (links or {"color": GREY})))
    axes.add_collection(lines)
    x, y = np.transpose([place[n] for n in graph])
    axes.set_axis_off()
    return axes.scatter(x, y, size, colours, edgecolors="white", linewidths=0.6), lines


def every_value(result: distopt.Result) -> dict[str, Any]:
    return result.common | {k: v for own in result.local.values() for k, v in own.items()}


@picture
def section_vi(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    problem = example.build(backbone("abilene"))
    optimum = problem.central().solve(solver="CLARABEL")
    for V, colour in [(3, GREEN), (10, ORANGE), (30, BLUE)]:
        history = solve(problem, V=V, totals="tree", tol=0, max_slots=5000).history
        slots = [record.slot for record in history]
        left.semilogx(slots, [record.value for record in history], color=colour, label=f"V = {V}")
        right.semilogx(slots, [record.disagreement for record in history], color=colour)
    left.axhline(optimum, color=INK, linestyle="--", linewidth=1, label="optimum")
    left.set(title="Objective at the time averages", xlabel="slot")
    right.set(title="Disagreement about θ", xlabel="slot")
    for axes in (left, right):
        axes.xaxis.set_major_formatter("{x:,.0f}")
    left.legend()


@picture
def ev_charging(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph = backbone("surfnet")
    limited, free = solve(example.build(graph)), solve(example.build(graph, kw_each=11))
    feeder, edges = limited.totals["feeder"], np.arange(len(example.HOURS) + 1)
    left.stairs(feeder.value, edges, fill=True, color=BLUE, label="with the limit")
    left.stairs(free.totals["feeder"].value, edges, color=ORANGE, linewidth=1.7, label="without")
    left.axhline(feeder.bound[0], color=INK, linestyle="--", linewidth=1)
    left.set(title="Load on the feeder", ylabel="kW")
    left.legend(loc="upper left")
    tariff, paid = 100 * example.TARIFF, 100 * (example.TARIFF + limited.prices["feeder"])
    right.stairs(tariff, edges, fill=True, color=GREY, label="tariff")
    right.stairs(paid, edges, baseline=tariff, fill=True, color=ORANGE, label="feeder's price")
    right.set(title="Price of charging", ylabel="cents a kWh")
    right.legend()
    for axes in (left, right):
        axes.set_xticks(edges[::3], [f"{(18 + hour) % 24:02}:00" for hour in edges[::3]])


@picture
def logistic_regression(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    problem = example.build(backbone("abilene"))
    common = solve(problem).common
    central = problem.central()
    central.solve(solver="CLARABEL")
    names = example.TABLE.read_text().splitlines()[0].replace("_", " ").split(",")[1:]
    left.barh(names, common["weights"], color=BLUE, label="11 sites")
    pooled = central.var_dict["weights"].value
    left.plot(pooled, names, "o", color=ORANGE, markersize=4, label="pooled")
    left.set(title="Weights")
    left.invert_yaxis()
    left.set_xlim(right=2.4)  # room for the legend
    left.legend(loc="lower right")
    features, labels = example.read_biopsies()
    scores = features @ common["weights"] + common["intercept"]
    for label, name, colour in [(-1, "benign", BLUE), (1, "malignant", ORANGE)]:
        bins = np.arange(np.floor(scores.min()), scores.max() + 1)
        right.hist(scores[labels == label], bins, color=colour, alpha=0.8, label=name)
    right.set(title="Biopsies by fitted score", xlabel="log odds of malignancy")
    right.legend()


@picture
def site_data(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    result = solve(example.build())
    for site, colour in zip(result.local, [BLUE, ORANGE, GREEN, INK], strict=True):
        rows = np.loadtxt(Path(example.SITES, f"{site}.csv"), delimiter=",", skiprows=1)
        shared, outcome = rows[:, :-1] @ result.common["weights"], rows[:, -1]
        left.plot(shared, outcome, "o", color=colour, markersize=3, label=f"site {site}")
        right.plot(shared + result.local[site]["offset"], outcome, "o", color=colour, markersize=3)
    left.set(title="The common weights", xlabel="prediction", ylabel="outcome")
    right.set(title="With each site's own offset", xlabel="prediction")
    left.legend()


@picture
def economic_dispatch(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    result = solve(example.build())
    units = json.loads((example.CASES / "case24_ieee_rts.json").read_text())["generators"]
    low, high, _, linear, quadratic = np.transpose(
        [[unit["min_mw"], unit["max_mw"], *unit["cost"]] for unit in units]
    )
    prices = np.linspace(0, 135, 1000)
    wishes = (prices[:, None] - linear) / np.maximum(2 * quadratic, 1e-12)
    left.plot(np.clip(wishes, low, high).sum(axis=1), prices, color=BLUE, label="supply")
    demand, price = result.totals["demand"], result.prices["demand"]
    left.axvline(demand.bound, color=INK, linestyle="--", linewidth=1, label="load")
    left.plot(demand.value, price, "o", color=ORANGE, label=f"found: ${price:.2f}")
    left.set(title="The market clears", xlabel="MW", ylabel="dollars a MWh")
    left.legend()
    buses, at = sorted(result.local), np.array([unit["bus"] for unit in units])
    names = list(map(str, buses))
    right.bar(names, [high[at == bus].sum() for bus in buses], color=PALE, label="capacity")
    right.bar(names, [result.local[bus]["mw"].sum() for bus in buses], color=BLUE, label="output")
    right.set(title="Generation", xlabel="bus", ylabel="MW")
    right.legend()


@picture
def dc_power_flow(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    problem = example.build()
    result, graph = solve(problem), problem.graph
    values, full = every_value(result), nx.Graph()
    for line in json.loads((example.CASES / "case30_ieee.json").read_text())["lines"]:
        drop = values[f"angle {line['from']}"] - values[f"angle {line['to']}"]
        if abs(line["mw_per_radian"] * drop) > 0.999 * line["limit_mw"]:
            full.add_edge(line["from"], line["to"])
    prices = {bus: float(result.prices[f"bus {bus}"]) for bus in graph}
    dots, _ = draw_graph(
        left,
        graph,
        list(prices.values()),
        size=170,
        color=[ORANGE if full.has_edge(*line) else GREY for line in graph.edges],
        linewidth=[4 if full.has_edge(*line) else 1.2 for line in graph.edges],
    )
    dots.set_cmap("viridis_r")
    for bus, point in layout(graph).items():
        ink = "white" if dots.norm(prices[bus]) > 0.4 else INK
        left.text(*point, bus, color=ink, fontsize=7, ha="center", va="center_baseline")
    left.set(title="The grid, with its full line in orange")
    example.plot_prices(right, prices, color=dots.to_rgba(list(prices.values())))
    right.set_xticks([1, *range(5, 31, 5)])


@picture
def storage_dispatch(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    result, hours = solve(example.build(), method="ipm"), example.HOURS

    def summed(kind: str) -> Any:
        owned = (item for own in result.local.values() for item in own.items())
        return sum(mw for name, mw in owned if name.split()[0] == kind) / 1000

    generators, solar = summed("generator"), summed("solar")
    charge, discharge = summed("charge"), summed("discharge")
    labels = ["generators", "solar", "batteries"]
    left.stackplot(hours, generators, solar, discharge, colors=[PALE, ORANGE, BLUE], labels=labels)
    left.plot(hours, generators + solar + discharge - charge, color=INK, label="load")
    left.set(title="Supply; above the load, batteries charge", xlabel="hour", ylabel="GW")
    left.legend(loc="upper left", ncols=2)
    left.set_ylim(0, 6)
    right.plot(hours, np.transpose(list(result.prices.values())), color=BLUE, alpha=0.15, lw=1)
    right.set(title="Price at each bus", xlabel="hour", ylabel="dollars a MWh")


@picture
def fair_bandwidth(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph = backbone("geant2012")
    result = solve(example.build(graph))
    price = {(u, v): float(result.prices.get(f"link {u} to {v}", 0)) for u, v in graph.edges}
    draw_graph(
        left,
        graph,
        INK,
        size=28,
        color=[ORANGE if p > 1e-3 else GREY for p in price.values()],
        linewidth=[1 + 3.5 * p for p in price.values()],
    )
    left.set(title="Full links in orange, as wide as their price")
    price |= {(v, u): p for (u, v), p in price.items()}
    paths = example.choose_paths(graph, flows_each=3, seed=0)
    rates = np.concatenate([result.local[router]["rate"] for router in paths])
    tolls = [sum(map(price.get, nx.utils.pairwise(path))) for own in paths.values() for path in own]
    curve = np.linspace(min(tolls), max(tolls), 300)
    right.plot(curve, 1 / curve, color=GREY, label="1 / price")
    right.plot(tolls, rates, "o", color=BLUE, markersize=3.5, label="flows")
    right.set(title="Rates", xlabel="price of the path", ylabel="Gb/s")
    right.legend()


@picture
def network_lasso(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph = backbone("surfnet")
    truth = example.true_models(graph, np.random.default_rng(0))
    # The two directions along which the true models differ set each node's colour.
    regions = np.unique(list(truth.values()), axis=0)
    palette = np.array([matplotlib.colors.to_rgb(colour) for colour in (BLUE, ORANGE, GREEN)])
    to_colour = np.linalg.pinv(regions - regions.mean(axis=0)) @ palette
    values = every_value(solve(example.build(graph)))
    true, fitted = np.array([[truth[n], values[f"model {n}"]] for n in graph]).swapaxes(0, 1)
    for axes, models in [(left, true), (right, fitted)]:
        colours = (models - regions.mean(axis=0)) @ to_colour + palette.mean(axis=0)
        draw_graph(axes, graph, colours.clip(0, 1), size=75)
    left.set(title="True models, as colours")
    right.set(title="Fitted, from three samples a node")


@picture
def data_centres(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph, done = backbone("abilene"), {}

    def record(node: Hashable, slot: int, values: Mapping[str, Any]) -> None:
        done.setdefault(node, []).append(float(values["done"]))

    options = {"V": 50, "burn_in": 1000, "max_slots": 4000, "seed": 0}
    result = solve(example.build(graph), on_decision=record, **options)
    optimum, price = example.least_cost(graph)
    print(f"  carbon at {result.prices['carbon']:.3f}; scenario LP {optimum:.4f}, {price:.3f}")
    history = [record for record in result.history if record.slot > options["burn_in"]]
    left.plot([r.slot for r in history], [r.value for r in history], color=BLUE, label="online")
    left.axhline(optimum, color=INK, linestyle="--", linewidth=1, label="knowing the odds")
    left.set(title="Average cost since slot 1,000", xlabel="slot", ylim=(0, 1.3 * optimum))
    left.legend(loc="lower right")
    centres = example.draw_centres(graph, seed=0)
    order = sorted(graph, key=lambda n: centres[n].mean_price)
    shades = matplotlib.colors.ListedColormap(["#f7fafc", BLUE])
    right.pcolormesh([done[n][-60:] for n in order], cmap=shades, edgecolors="white", linewidth=0.3)
    right.set_yticks([0.5, len(order) - 0.5], ["cheapest", "dearest"])
    right.set(title="When each centre's servers are on", xlabel="the last 60 slots")


@picture
def backpressure(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph, Vs = backbone("abilene").to_undirected(), [2, 3, 4, 8, 16]
    traffic = example.draw_traffic(graph, load=0.8)
    results = [example.simulate(graph, traffic, V) for V in Vs]
    left.plot(Vs, [result.value for result in results], "o-", color=BLUE, label="backpressure")
    optimum = example.least_cost(graph, traffic)
    left.axhline(optimum, color=INK, linestyle="--", linewidth=1, label="knowing the rates")
    left.set(title="Average cost", xlabel="V")
    left.legend()
    right.plot(Vs, [example.delay(result, traffic) for result in results], "o-", color=ORANGE)
    right.set(title="Average delay", xlabel="V", ylabel="slots", ylim=(0, None))


@picture
def home_batteries(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph, shown = backbone("abilene"), np.arange(72)
    hours = example.draw_hours(np.random.default_rng(0), shown, len(graph))
    charges, levels, _ = example.control(graph, hours, backend="inprocess")
    left.fill_between(shown, levels.mean(axis=1), step="mid", color=PALE, label="level (kWh)")
    left.step(shown, 20 * hours.prices, where="mid", color=ORANGE, label="price (5 cents a kWh)")
    left.set(title="The mean battery", xlabel="hour", ylim=(0, 13))
    left.legend(loc="upper left", ncols=2)
    loads, limit = hours.loads.sum(axis=1), example.FEEDER_EACH * len(graph)
    right.step(shown, loads + charges.sum(axis=1), where="mid", color=BLUE, label="with batteries")
    right.step(shown, loads, where="mid", color=GREY, label="without")
    for bound in (-limit, limit):
        right.axhline(bound, color=INK, linestyle="--", linewidth=1)
    right.set(title="Load on the feeder", xlabel="hour", ylabel="kW", ylim=(-32, 46))
    right.legend(loc="upper left", ncols=2)


@picture
def receding_horizon(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph, hours = backbone("abilene"), np.arange(48)
    powers, temperatures = example.distributed(graph, len(hours), backend="inprocess")
    central = example.central(graph, len(hours)).sum(axis=1)
    left.step(hours, powers.sum(axis=1), where="mid", color=BLUE, label="distributed")
    left.plot(hours, central, "o", color=ORANGE, markersize=3, label="central")
    left.axhline(example.SUPPLY_EACH * len(graph), color=INK, linestyle="--", linewidth=1)
    left.set(title="All the heat pumps", xlabel="hour", ylabel="kW", ylim=(0, 30))
    left.legend(loc="upper left", ncols=2)
    right.plot(hours + 1, temperatures, color=BLUE, alpha=0.6, linewidth=1)
    for start in (16, 40):
        right.axvspan(start, start + 5, color=PALE, zorder=0)
    right.set(title="Each building, with the peak tariff shaded", xlabel="hour", ylabel="°C")


@picture
def lossy_links(example: SimpleNamespace, left: Axes, right: Axes) -> None:
    graph, percents = backbone("abilene"), 100 * np.array(example.LOSSES)
    for axes, method, tol in [(left, "admm", "1e-4"), (right, "dpp", "1e-2")]:
        for (name, link), colour in zip(example.LINKS.items(), [BLUE, ORANGE], strict=True):
            faults = (distopt.LinkFaults(loss, **link) for loss in example.LOSSES)
            slots = np.array([example.slots_to_an_answer(graph, method, own) for own in faults])
            print(f"  {method}, {name}: {np.median(slots, axis=1)}")
            axes.plot(percents, np.median(slots, axis=1), "o-", color=colour, label=name)
            axes.fill_between(percents, slots.min(1), slots.max(1), color=colour, alpha=0.15, lw=0)
        (plain,) = example.slots_to_an_answer(graph, method, None, seeds=1)
        print(f"  {method}, no faults: {plain}")
        axes.axhline(plain, color=INK, linestyle="--", linewidth=1, label="no faults")
        axes.set(title=f"{method}: slots to tol = {tol}", xlabel="messages lost (%)", ylim=0)
    left.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PICTURES))
    names = parser.parse_args().names or list(PICTURES)
    if unknown := set(names) - set(PICTURES):
        parser.error(f"no picture of {', '.join(unknown)}. Choose from {', '.join(PICTURES)}.")
    for name in names:
        print(name)
        example = SimpleNamespace(**runpy.run_path(str(ROOT / f"examples/{name}.py")))
        path = ROOT / f"docs/img/{name}.png"
        with house_style(), matplotlib.rc_context({"axes.titlesize": 10.5}):
            figure = Figure(figsize=(8, 3))
            PICTURES[name](example, *figure.subplots(1, 2))
            figure.savefig(path, dpi=120)
        Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)  # a third the size


if __name__ == "__main__":
    main()
