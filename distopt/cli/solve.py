"""``distopt solve``."""

from __future__ import annotations

import argparse
import json
import os
import sys
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

from distopt.cli.graph import GRAPH_HELP, add_graph_options, load_graph
from distopt.errors import DistoptError, ModelError, ModelWarning
from distopt.methods import METHODS

if TYPE_CHECKING:
    import cvxpy as cp
    import networkx as nx

    from distopt.problem import Problem
    from distopt.report.progress import Display
    from distopt.result import Result

# Flags that go to `Problem.solve` as they are, by the heading that lists them.
_OPTIONS: dict[str, list[tuple[str, Any, str, str]]] = {
    "method": [
        ("method", str, "NAME", f"auto (the default for a graph), {', '.join(METHODS)}"),
        ("V", float, "V", "the weight of dpp (default: chosen)"),
        ("epsilon", float, "E", "the same as --V 1/E"),
        ("totals", str, "HOW", "how dpp sums a total: replicated or tree"),
        ("burn_in", float, "N", "leave the first N slots out of dpp's averages"),
        ("solver", str, "NAME", "a cvxpy solver for the subproblems"),
        ("seed", int, "N", "the seed of the random events and faults"),
    ],
    "stopping": [
        ("tol", float, "T", "relative accuracy (1e-4; ipm: 1e-7; dpp: 1e-2); 0 runs every slot"),
        ("max_slots", float, "N", "stop after N slots"),
        ("time_limit", float, "SECONDS", "stop after solving for this long"),
        (
            "checkpoint",
            str,
            "FILE",
            "save the run as it goes, and resume from the file if it exists",
        ),
    ],
    "cluster": [
        ("backend", str, "NAME", "ray (the default) or inprocess"),
        ("address", str, "HOST:PORT", "a running Ray cluster (default: start a local one)"),
        ("actors", int, "N", "how many actors share the nodes"),
        ("hang_timeout", float, "SECONDS", "how long an actor or link may be silent (60)"),
        ("max_restarts", int, "N", "how many failures to recover from (3)"),
    ],
}


def add_parser(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "solve",
        help="solve a model on a graph, or a cvxpy problem in parts",
        description="Solve a model on a graph, or a cvxpy problem in parts. Exit status: 0 solved "
        "(or --tol 0 ran its slots), 1 ended otherwise, 2 bad input.",
    )
    add = parser.add_argument
    add("model", metavar="MODEL.py", help="a file that defines build(graph, **settings)")
    add("--graph", metavar="GRAPH", help=f"{GRAPH_HELP} (default: the model's own)")
    add("--set", action="append", default=[], metavar="KEY=VALUE", help="a setting for build")
    groups = {title: parser.add_argument_group(title) for title in _OPTIONS}
    for title, options in _OPTIONS.items():
        for name, kind, metavar, text in options:
            groups[title].add_argument(
                f"--{name.replace('_', '-')}", type=kind, metavar=metavar, help=text
            )
    groups["method"].add_argument(
        "--solver-option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option of that solver",
    )
    groups["method"].add_argument(
        "--parts",
        type=int,
        metavar="N",
        help="the most parts to split a cvxpy Problem into (default: the cluster's CPUs)",
    )
    groups["method"].add_argument(
        "--each-slot",
        action="store_true",
        help="under dpp, make all totals and common variables hold in every slot",
    )
    groups["method"].add_argument("--root", metavar="NODE", help="the paper's node 1")
    add = parser.add_argument_group("simulated faults of the links").add_argument
    add("--loss", type=float, metavar="SHARE", help="of the time that each direction is down")
    add("--delay", type=float, metavar="SLOTS", help="the most that a message is late by")
    add("--burst", type=float, metavar="SLOTS", help="about how long a link stays down (1)")
    add = groups["cluster"].add_argument
    add("--link-ports", metavar="FIRST-LAST", help="the ports on which links may listen")
    add(
        "--pin",
        action="append",
        default=[],
        metavar="NODE=WHERE",
        help="run NODE on a host with the Ray resource WHERE, or with the label KEY=VALUE",
    )
    add = parser.add_argument_group("output").add_argument
    add("--check", action="store_true", help="also solve centrally with cvxpy, and compare")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    add("--out", metavar="FILE", help="save the result as .json or .csv")
    add("--report", metavar="FILE.html", help="save a page about the run")
    add(
        "--decisions", metavar="FILE", help="write each node's decision in each slot, as JSON lines"
    )
    add("--quiet", action="store_true", help="show no progress")
    add_graph_options(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> int:
    with ExitStack() as stack:
        model = Path(arguments.model)
        if arguments.backend in (None, "ray") and os.path.isfile(model):
            _start_cluster_early(stack, arguments.address, str(model.resolve().parent))
        return _solve(arguments)


def _start_cluster_early(stack: ExitStack, address: str | None, model_folder: str) -> None:
    """While cvxpy is imported. It is of use only if it inherits what it would at the solve."""
    import distopt.process  # noqa: F401  (threadpoolctl adds to the environment)
    from distopt.runtime.cluster import head_start

    sys.path.insert(0, model_folder)
    try:
        stack.enter_context(head_start(address))
    finally:
        sys.path.remove(model_folder)


def _solve(arguments: argparse.Namespace) -> int:
    from distopt.cli.model_file import build_problem, read_settings
    from distopt.methods.selection import requested
    from distopt.options import LinkFaults, checked_count
    from distopt.report import check_output, check_report
    from distopt.report.progress import open_display

    options = {name: getattr(arguments, name) for group in _OPTIONS.values() for name, *_ in group}
    options["link_ports"] = arguments.link_ports and _port_range(arguments.link_ports)
    options["solver_options"] = read_settings(arguments.solver_option, "--solver-option")
    options["each_slot"] = arguments.each_slot
    faults = arguments.loss, arguments.delay, arguments.burst
    options["faults"] = None if faults == (None,) * 3 else LinkFaults(*faults)
    requested(options)
    checked_count("--parts", arguments.parts)
    if arguments.out:
        check_output(arguments.out)
    if arguments.report:
        check_report(arguments.report)
    settings = read_settings(arguments.set)
    graph = load_graph(arguments.graph, arguments) if arguments.graph else None

    # What a model prints must not mix with the result.
    with redirect_stdout(sys.stderr), _plain_warnings():
        problem = build_problem(arguments.model, graph, settings)
        central, solve = _prepared(problem, arguments, options)
        with (
            _decision_writer(arguments.decisions) as options["on_decision"],
            open_display(not arguments.quiet) as display,
        ):
            result = solve(display)
            if arguments.json:  # otherwise the summary is the output itself
                display.finish(result)
    print(result.to_json() if arguments.json else result, flush=True)
    _save(result, arguments)
    if central is not None:
        from distopt.cli.comparison import compare

        print(compare(result, central), file=sys.stderr if arguments.json else sys.stdout)
    ran_its_slots = result.status == "slot_limit" and arguments.tol == 0
    return 0 if result.status == "optimal" or ran_its_slots else 1


def _prepared(
    problem: Problem | cp.Problem, arguments: argparse.Namespace, options: dict[str, Any]
) -> tuple[cp.Problem | None, Callable[[Display], Result]]:
    """The problem to check against, if that is asked for, and the solve."""
    import cvxpy as cp

    from distopt.cli.model_file import find_label
    from distopt.cli.whole_problem import solve_in_parts
    from distopt.methods.selection import requested
    from distopt.solver import Solver

    if isinstance(problem, cp.Problem):
        if arguments.root or arguments.pin:
            raise ModelError(
                "--root and --pin name nodes, and a cvxpy Problem has none. Leave them out."
            )
        central = cp.Problem(problem.objective, problem.constraints) if arguments.check else None
        return central, lambda display: solve_in_parts(
            problem, Solver(arguments.parts, **options), display
        )
    if arguments.parts:
        raise ModelError(
            "--parts splits a cvxpy Problem, but this model has nodes already. --actors sets how "
            "many processes share them."
        )
    central = problem.central() if arguments.check else None
    options["root"] = arguments.root and find_label(problem.graph, arguments.root, "--root")
    options["pin"] = _pins(problem.graph, arguments.pin)
    return central, lambda display: problem._solve(requested(options), display)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Without a file and line, which here would be those of the command itself."""
    from distopt.errors import notify

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is ModelWarning:
            notify(str(message))
        else:
            show_as_usual(message, category, *place, **more)

    with warnings.catch_warnings():
        show_as_usual, warnings.showwarning = warnings.showwarning, show
        yield


def _save(result: Result, arguments: argparse.Namespace) -> None:
    """A disk can fill during the solve. One file's failure does not cost the other."""
    failures = []
    for path, write in [(arguments.out, result.save), (arguments.report, result.report)]:
        try:
            if path:
                write(path)
        except OSError as error:
            failures.append(f"Cannot write {path!r}: {error.strerror}.")
        except ModelError as error:
            failures.append(str(error))
    if failures:
        raise DistoptError(" ".join(failures))


def _port_range(text: str) -> tuple[int, int]:
    first, _, last = text.partition("-")
    if not (first.isdecimal() and last.isdecimal()):
        raise ModelError(f"--link-ports takes FIRST-LAST, such as 20000-20099, not {text!r}.")
    return int(first), int(last)


def _pins(graph: nx.Graph, given: list[str]) -> dict[Hashable, Any]:
    from distopt.cli.model_file import find_label

    pins: dict[Hashable, Any] = {}
    for text in given:
        node, _, where = text.partition("=")
        if not where:
            raise ModelError(f"--pin takes NODE=RESOURCE or NODE=KEY=VALUE, not {text!r}.")
        key, is_label, value = where.partition("=")
        label = find_label(graph, node, "--pin")
        earlier = pins.get(label, {})
        if earlier and (not is_label or isinstance(earlier, str) or key in earlier):
            raise ModelError(
                f"--pin gives node {node} two places. Give it one resource, or labels whose keys "
                "differ."
            )
        pins[label] = earlier | {key: value} if is_label else where
    return pins


@contextmanager
def _decision_writer(path: str | None) -> Iterator[Any]:
    if path is None:
        yield None
        return
    from distopt.files import check_writable

    def plain(item: Any) -> Any:
        return item.tolist() if hasattr(item, "tolist") else str(item)

    def write(node: Hashable, slot: int, values: dict[str, Any]) -> None:
        print(json.dumps({"slot": slot, "node": node, "values": values}, default=plain), file=file)

    check_writable(path)
    with open(path, "a", buffering=1, encoding="utf-8") as file:
        yield write
