"""What a problem keeps alive between solves: its checked model, its plan, and its actors."""

from collections.abc import Hashable, Mapping
from contextlib import ExitStack
from operator import is_not
from typing import Any

from distopt.cluster.crew import Crew, InProcess
from distopt.errors import ModelError, warn
from distopt.local.by_cvxpy import check_solver, check_solver_options
from distopt.methods import IPM, METHODS
from distopt.methods.declaration import Traits
from distopt.methods.selection import settle
from distopt.model.carrying import carriers, carrying, is_carried
from distopt.model.checks import check_parameters
from distopt.model.node import Events, Node, Total
from distopt.model.outline import Outline, outline
from distopt.model.plan import Plan
from distopt.model.regime import Regime
from distopt.model.routing import Network
from distopt.model.sharing import unfollowed_parameters
from distopt.model.standard import StandardNode, reconcile_nodes, standard_form
from distopt.options import Options, Request
from distopt.runtime.building import Build
from distopt.runtime.deployment import Deployment
from distopt.runtime.duals import write_duals
from distopt.runtime.group import Group
from distopt.runtime.observer import Observer


class Session:
    def __init__(
        self,
        network: Network,
        nodes: Mapping[Hashable, Node] | Build,
        events: Events | None,
        is_stepped: bool = False,
    ) -> None:
        self.network, self._events = network, events
        self._regime = Regime(is_stepped, has_shared_events=events is not None)
        self._build = None if isinstance(nodes, Mapping) else nodes
        self._nodes = nodes if isinstance(nodes, Mapping) else {}
        self._contents: list[Any] = []  # of the nodes, when they were last read
        self._models: dict[int, StandardNode] = {}
        self._outlines: dict[int, Outline] = {}
        self._plan: Plan | None = None
        self._plan_key: Any = None
        self._crew_key: Any = None
        self._cluster_key: Any = None
        self._cluster = ExitStack()
        self.deployment: Deployment | None = None

    @property
    def builds_nodes(self) -> bool:
        return self._build is not None

    def catch_up(self) -> None:
        """Before each solve: forgets whatever was made from something that has since changed."""
        is_open = self._regime.is_open
        contents = [part for node in self._nodes.values() for part in _contents(node, is_open)]
        if len(contents) != len(self._contents) or any(map(is_not, contents, self._contents)):
            numbered = sorted((self.network.number[label], label) for label in self._nodes)
            models = {n: standard_form(label, self._nodes[label]) for n, label in numbered}
            reconcile_nodes(models.values())
            outlines = {n: outline(model) for n, model in models.items()}
            for n, bounds in carriers(outlines, is_open).items():
                models[n] = carrying(models[n], bounds)
                outlines[n] = outline(models[n])
            self._models, self._outlines, self._contents = models, outlines, contents
        elif self.deployment is None or not self.deployment.is_outdated():
            return
        self._plan_key = None
        if self.deployment is not None:
            self.deployment = self._deploy(self.deployment.crew)

    def set_up(
        self, request: Request, observer: Observer, may_cut: bool
    ) -> tuple[Deployment, Plan, Options]:
        """Does what is not yet done. A model on the driver is checked before any process starts."""
        root = self._root(request.root)
        check_solver(request.solver)
        if self._build is None:
            for model in self._models.values():
                if not (model.events or model.updates or self._regime.is_open):
                    check_parameters(f"Node {model.label!r}", model.parameters)
            for warning in unfollowed_parameters(self._models.values()):
                warn(warning)
            plan, options = self._planned(self._outlines, request, root, may_cut)
            plan.bounds()
        deployment = self._deployed(request, observer)
        if self._build is not None:
            observer.stage(f"Building {len(self.network.labels):,} nodes")
        deployment.load()
        if self._build is not None:
            plan, options = self._planned(deployment.outlines, request, root, may_cut)
        control = METHODS[options.method].control()
        _refuse(control.obstacle_in_plan(plan, deployment.crew.group_of))
        if plan.exact and (
            width := IPM.control().obstacle_in_plan(plan.exact, deployment.crew.group_of)
        ):
            raise ModelError(f"What must hold in each slot is solved for by ipm, and {width}")
        deployment.prepare(plan, options, observer.stage)
        _refuse(deployment.obstacle_in_groups(options.method))
        return deployment, plan, options

    def forget_duals(self) -> None:
        """After an error, so that neither an earlier solve's nor a subproblem's are left."""
        if self._plan is not None:
            write_duals(self._plan, {})
            for total in filter(None, (channel.total for channel in self._plan.channels.all)):
                total.dual_value = None
        for node in (node for node in self._nodes.values() if isinstance(node, Node)):
            for constraint in [*node.constraints, *node.queued]:
                for variable in getattr(constraint, "dual_variables", ()):
                    variable.save_value(None)

    def dismiss_crew(self) -> None:
        deployment, self.deployment = self.deployment, None
        if deployment is not None:
            deployment.crew.close()
        if self._build is not None:
            self._plan_key = None  # the nodes will be built anew

    def close(self) -> None:
        self._cluster_key = None
        with self._cluster:
            self.dismiss_crew()

    def _root(self, label: Hashable | None) -> int:
        number = self.network.number
        if label is None:
            return number.get(1, number.get("1", 0))
        if label not in number:
            raise ModelError(
                f"root={label!r} is not a node of the graph. {self.network.hint(label)}"
            )
        return number[label]

    def _planned(
        self, outlines: Mapping[int, Outline], request: Request, root: int, may_cut: bool
    ) -> tuple[Plan, Options]:
        options = settle(request, Traits.of(outlines.values(), self._regime))
        check_solver_options(options.local_solver)
        regime = self._regime._replace(each_slot=options.each_slot)
        key = METHODS[options.method].formulation(options), root, may_cut, regime
        if self._plan is None or self._plan_key != key:
            self._plan = Plan(self.network, dict(sorted(outlines.items())), *key)
            self._plan_key = key
        return self._plan, options

    def _deployed(self, request: Request, observer: Observer) -> Deployment:
        # A copy, since the user may change it before the next solve.
        pin = dict(request.pin) if isinstance(request.pin, Mapping) else request.pin
        key = (request.backend, request.address, request.actors, pin, request.link_ports)
        if self.deployment is None or key != self._crew_key:
            self.dismiss_crew()
            self.deployment = self._deploy(self._hire(request, observer))
            self._crew_key = key
        self.deployment.crew.hang_timeout = request.hang_timeout
        return self.deployment

    def _deploy(self, crew: Crew) -> Deployment:
        return Deployment(
            crew, self.network, self._models, self._build, self._events, self._regime.is_open
        )

    def _hire(self, request: Request, observer: Observer) -> Crew:
        if request.backend == "inprocess":
            return InProcess(Group, len(self.network.labels))
        from distopt.cluster.placing.placement import check_pins
        from distopt.runtime.cluster import connected

        check_pins(self.network, request.pin or {})
        if self._cluster_key != ("ray", request.address):
            self.close()
            self._cluster.enter_context(connected(request.address, observer.stage))
            self._cluster_key = ("ray", request.address)
        from distopt.cluster.ray_crew import RayCrew

        return RayCrew(Group, self.network, request, observer.stage)


def _contents(node: Any, is_open: bool) -> list[Any]:
    """Every object that a node is made of. Each list ends with itself, to mark its length."""
    if not isinstance(node, Node):
        return [node]
    contents = [node.objective, node.events]
    for own in (node.constraints, node.queued):
        contents += [*own, own]
    if isinstance(node.adds, Mapping):
        for total, term in node.adds.items():
            contents += [total, getattr(total, "sense", None), getattr(total, "each_slot", 0), term]
            if isinstance(total, Total) and is_carried(total, is_open):
                contents.append(total.bound)
    if isinstance(node.updates, Mapping):
        for state, update in node.updates.items():
            contents += [state, getattr(state, "target", 0), getattr(state, "weight", 0), update]
    return [*contents, node.adds, node.updates]


def _refuse(obstacle: str | None) -> None:
    if obstacle:
        raise ModelError(obstacle)
