"""A convex problem spread over the nodes of a graph."""

from collections.abc import Hashable, Iterable, Mapping, MutableMapping
from typing import Any, Self

import cvxpy as cp
import networkx as nx

from distopt.errors import GraphError, ModelError
from distopt.methods.selection import requested
from distopt.model.central import central_problem, no_central_problem
from distopt.model.node import Events, Node
from distopt.model.routing import Network
from distopt.options import Request
from distopt.process import rare_collections, same_warning_filters
from distopt.report.progress import Display, open_display
from distopt.result import Result
from distopt.run import Run
from distopt.runtime.building import Build, call_build
from distopt.runtime.session import Session
from distopt.runtime.solving import LastState, Solve


class Problem:
    """Optimises the sum of the nodes' objectives, with only neighbours exchanging messages.

    Args:
        graph: a networkx graph. A node of it that has no ``Node`` only relays.
        nodes: a dict from label to ``Node``, or a function ``build(label) -> Node | None``. A
            function runs inside each node's actor, so the data that it reads stay there.
        events: ``events(rng, slot)`` returns this slot's ``{cp.Parameter: value}``, which every
            node that uses one of those Parameters sees alike.

    In a ``with`` block, the cluster, the actors and the compiled subproblems stay alive between
    solves.
    """

    @rare_collections()
    def __init__(
        self,
        graph: nx.Graph,
        nodes: Mapping[Any, Node | None] | Build,
        *,
        events: Events | None = None,
    ) -> None:
        if not isinstance(graph, nx.Graph):
            raise GraphError(
                f"The graph is {type(graph).__name__}. Give a networkx graph, such as "
                "distopt.read_graph(path) returns."
            )
        if not len(graph):
            raise GraphError("The graph has no nodes. Add at least one.")
        self.graph = graph
        self._network = network = Network(graph)
        self._nodes: dict[Hashable, Node] | Build
        if isinstance(nodes, Mapping):
            for label in nodes:
                if label not in network.number:
                    raise ModelError(f"Node {label!r} is not in the graph. {network.hint(label)}")
            self._nodes = {label: node for label, node in nodes.items() if node is not None}
        elif callable(nodes):
            self._nodes = nodes
        else:
            raise ModelError(
                f"nodes is {type(nodes).__name__}. Give a dict from each label to its "
                "distopt.Node, or a function that builds one from a label."
            )
        if events is not None and not callable(events):
            raise ModelError("The Problem's events must be a function of (rng, slot).")
        self._given, self._events = nodes, events
        self._session: Session | None = None
        self._last: LastState | None = None
        self._has_handed_over = False
        self._open_blocks = 0

    def solve(self, method: str = "auto", **options: Any) -> Result:
        """Solves, and fills in each ``value``, and each constraint's and total's ``dual_value``.

        With no options it runs on a local Ray cluster, to a relative accuracy of 1e-4 or better.

        Args:
            method: "dpp" is drift-plus-penalty, "admm" adds a proximal term, and "ipm" is an
                interior-point method. "auto" takes "dpp" if there are events, States, integer
                variables or any option that only it has. Otherwise "admm" starts, and "ipm"
                takes over after 100 slots.
            V, epsilon: the weight of "dpp", or its inverse. It is chosen if left out.
            tol: the relative accuracy at which to stop. 0 runs every slot.
            max_slots, time_limit: limits, the second in seconds of solving.
            backend: "ray", or "inprocess" for the same answer from this process alone.
            verbose: show progress on standard error.

        docs/api.md describes these and the rest: totals, root, burn_in, each_slot, warm_start,
        solver, solver_options, seed, faults, address, actors, pin, link_ports, hang_timeout,
        max_restarts, checkpoint, callback and on_decision.
        """
        request = requested({"method": method, **options})
        with open_display(request.verbose) as display:
            result = self._solve(request, display)
            display.finish(result)
        return result

    def online(self, **options: Any) -> Run:
        """Starts a run of drift-plus-penalty that takes one slot for each call of its ``step``.

        It takes the options of `solve`. Those that say when to stop have no effect.

        Args:
            V: the weight of the cost against the States and queues.
            each_slot: make every total and common variable hold in every slot.
            patience: the seconds that a node waits for a neighbour, before it goes on without.
            checkpoint: a file that is written after each step, and resumed from if it exists.
        """
        request = requested(options, "online")
        self._check_unchanged()
        return Run(Session(self._network, self._nodes, self._events, is_stepped=True), request)

    def central(self) -> cp.Problem:
        """The whole problem as one cvxpy problem on the same variables, to check against.

        With a ``build`` function, this builds every node here.
        """
        self._check_unchanged()
        if self._events is not None:
            raise no_central_problem("The Problem has random events")
        if isinstance(self._nodes, dict):
            return central_problem(self._nodes)
        built = {label: call_build(self._nodes, label) for label in self._network.labels}
        return central_problem({label: node for label, node in built.items() if node is not None})

    def __enter__(self) -> Self:
        self._open_blocks += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._open_blocks -= 1
        if not self._open_blocks:
            self._close()

    @rare_collections()
    @same_warning_filters()
    def _solve(self, request: Request, display: Display, wants_certificate: bool = False) -> Result:
        display.stage("Checking the model")
        self._check_unchanged()
        session = self._session = self._session or Session(self._network, self._nodes, self._events)
        try:
            with session.head_start(request):
                session.catch_up()
                solve = Solve(
                    session, request, display, self._last, self._has_handed_over, wants_certificate
                )
                result = Result(**vars(solve.run()))
            self._last, self._has_handed_over = solve.last, solve.has_handed_over
            return result
        except BaseException:
            session.forget_duals()
            session.dismiss_crew()  # it may have stopped anywhere
            raise
        finally:
            if not self._open_blocks:
                self._close()

    def _check_unchanged(self) -> None:
        """A change could be meant for this problem or for the next, so neither is assumed."""
        changes = {
            "graph": self._network.difference_from(self.graph),
            "dict of nodes": self._changed_node(),
        }
        for what, change in changes.items():
            if change is not None:
                raise ModelError(
                    f"The {what} was changed after this Problem was made, at {change}. Make a new "
                    f"Problem to solve with the change, or give each Problem a copy of the {what}."
                )

    def _changed_node(self) -> str | None:
        now, then = self._given, self._nodes
        if not (isinstance(now, MutableMapping) and isinstance(then, dict)):
            return None
        return next((f"node {n!r}" for n in [*then, *now] if now.get(n) is not then.get(n)), None)

    def _close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            session.close()


def convex_program(
    objective: cp.Minimize | cp.Maximize,
    constraints: Iterable[cp.Constraint] | None = None,
    *,
    queued: Iterable[cp.Constraint] | None = None,
    **options: Any,
) -> Result:
    """Drift-plus-penalty on one convex program, in this process: §V of the paper, and §VI-A.

    ``constraints`` are the compact set X, and each of ``queued`` has a queue, as in (60) and (61).
    The options are those of ``Problem.solve``. The result has one node, labelled 1.
    """
    node = Node(objective, constraints, queued=queued)
    options = {"method": "dpp", "backend": "inprocess", **options}
    return Problem(nx.empty_graph([1]), {1: node}).solve(**options)
