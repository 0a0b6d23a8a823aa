"""Time `distopt.read_graph` beside `networkx.read_edgelist` on the same files.

    python benchmarks/graph_reading.py [--links 1000000] [--repeats 3]

Each reading runs in a fresh process. Times are CPU seconds, the best of the repeats.
"""

import argparse
import gzip
import multiprocessing
import random
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx

from distopt import GraphError, read_graph
from distopt.topology.generated import generate
from distopt.topology.positions import layout

# Each form's line, and what networkx must be told to read it.
FORMS: dict[str, tuple[str, dict[str, Any]]] = {
    "u v": ("{} {}\n", {"nodetype": int}),
    "u v weight": ("{} {} {:.6f}\n", {"nodetype": int, "data": [("weight", float)]}),
    "u v {dict}": ("{} {} {{'weight': {:.6f}}}\n", {"nodetype": int}),
    "name,name": ("Bus {},Bus {}\n", {"delimiter": ","}),
}


class Cost(NamedTuple):
    seconds: float
    megabytes: float
    links: int


def write_links(path: Path, line: str, links: int) -> None:
    generator, nodes = random.Random(0), links // 5
    with path.open("w") as file:
        for _ in range(links):
            file.write(line.format(*generator.sample(range(nodes), 2), generator.random()))


def read_once(reader: Callable[..., nx.Graph], path: Path, options: dict[str, Any]) -> Cost:
    warnings.simplefilter("ignore")
    start = time.process_time()
    graph = reader(path, **options)
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), graph.size())


def best_cost(repeats: int, *arguments: Any) -> Cost:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return min(pool.apply(read_once, arguments) for _ in range(repeats))


def compare(path: Path, form: str, links: int, repeats: int) -> None:
    line, options = FORMS[form]
    write_links(path, line, links)
    ours = best_cost(repeats, read_graph, path, {})
    theirs = best_cost(repeats, nx.read_edgelist, path, options)
    if ours.links != theirs.links:
        sys.exit(f"The readers disagree on {form!r}: {ours.links} and {theirs.links} links.")
    print(
        f"{form:12}{links:>11,}{ours.seconds:>11.2f}{theirs.seconds:>12.2f}"
        f"{ours.seconds / theirs.seconds:>7.2f}{ours.megabytes:>12.0f}{theirs.megabytes:>13.0f}"
    )


def time_refusal(path: Path) -> None:
    path.write_bytes(gzip.compress(b"1 2\n" * 2_500_000) * 1000)
    start = time.process_time()
    try:
        read_graph(path)
    except GraphError:
        print(f"A gzip file that holds 10 GB is refused in {time.process_time() - start:.2f} s.")


def time_layout() -> None:
    graph = generate("random:4000")
    start = time.process_time()
    layout(graph)
    print(f"4,000 nodes are laid out for drawing in {time.process_time() - start:.2f} s.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--links", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    print("form              links  distopt s  networkx s  ratio  distopt MB  networkx MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "graph.txt")
        compare(path, "u v", arguments.links // 4, arguments.repeats)
        for form in FORMS:
            compare(path, form, arguments.links, arguments.repeats)
        time_refusal(path)
    time_layout()


if __name__ == "__main__":
    main()
