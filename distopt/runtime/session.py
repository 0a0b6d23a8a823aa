"""What a problem keeps alive between solves: its checked model, its plan, and its actors."""

from collections.abc import Collection, Hashable, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from operator import is_not
from typing import Any, NamedTuple

from distopt.cluster.crew import Crew, Errand, InProcess, see_through
from distopt.errors import ModelError, warn
from distopt.local.by_cvxpy import check_solver, check_solver_options
from distopt.methods import IPM, METHODS
from distopt.methods.declaration import Traits
from distopt.methods.selection import settle
from distopt.model.carrying import is_carried
from distopt.model.checks import check_parameters
from distopt.model.fitting import NO_FITTING, Fitting, fittings
from distopt.model.node import Events, Node, Total
from distopt.model.outline import Outline, outline
from distopt.model.plan import Plan
from distopt.model.regime import Regime
from distopt.model.routing import Network
from distopt.model.sharing import unfollowed_parameters
from distopt.model.standard import StandardNode
from distopt.options import Options, Pin, Request
from distopt.runtime.building import Build
from distopt.runtime.deployment import Deployment
from distopt.runtime.duals import write_duals
from distopt.runtime.group import Group
from distopt.runtime.observer import Observer
from distopt.runtime.roster import Roster

# Fewer are checked so soon that a bad model may as well be refused before any process starts.
_NODES_WORTH_A_HEAD_START = 200


class _Fitted(NamedTuple):
    fitting: Fitting
    model: StandardNode
    outline: Outline


class Session:
    def __init__(
        self,
        network: Network,
        nodes: Mapping[Hashable, Node] | Build,
        events: Events | None,
        is_stepped: bool = False,
    ) -> None:
        self._events, self._regime = events, Regime(is_stepped, events is not None)
        self._nodes = nodes if isinstance(nodes, Mapping) else {}
        self._contents: list[Any] = []  # of the nodes, when they were last read
        self.roster = Roster.of(network, {} if isinstance(nodes, Mapping) else nodes)
        self._fitted: dict[int, _Fitted] = {}  # the driver's models, by ticket
        self._plan: Plan | None = None
        self._plan_key: Any = None
        self._crew_key: Any = None
        self._cluster_key: Any = None
        self._cluster = ExitStack()
        self.deployment: Deployment | None = None

    def head_start(self, request: Request) -> AbstractContextManager[None]:
        """Within it, the local cluster for a large model starts while the model is checked."""
        is_large = len(self.roster.network.labels) >= _NODES_WORTH_A_HEAD_START
        if request.backend == "inprocess" or self.deployment is not None or not is_large:
            return nullcontext()
        from distopt.runtime.cluster import head_start

        return head_start(request.address)

    def catch_up(self) -> None:
        """Before each solve: forgets whatever was made from something that has since changed."""
        is_open = self._regime.is_open
        contents = [part for node in self._nodes.values() for part in _contents(node, is_open)]
        if len(contents) != len(self._contents) or any(map(is_not, contents, self._contents)):
            self.roster, self._contents = Roster.of(self.roster.network, self._nodes), contents
        elif self.deployment is None or not self.deployment.is_outdated():
            return
        self._plan_key = None
        if self.deployment is not None:
            self.deployment = self._deploy(self.deployment.crew)

    def check(self, roster: Roster, plan: Plan) -> None:
        """Whether the nodes that are known could be planned for, as they are in ``plan``."""
        root = roster.network.number[roster.root]
        Plan(roster.network, roster.outlines, plan.formulation, root, False, plan.regime)

    def take(self, roster: Roster, request: Request) -> None:
        """Another graph, for `set_up` to finish. It calls no group, and so cannot hang."""
        if self.deployment is not None:
            pins = _pins(roster, request)
            self.deployment.take(roster, [pins.get(label) for label in roster.network.labels])
        self.roster, self._plan_key = roster, None

    def set_up(
        self, request: Request, observer: Observer, may_cut: bool
    ) -> tuple[Deployment, Plan, Options]:
        """Does what is not yet done. A model on the driver is checked before any actor starts."""
        roster = self.roster
        root = self._root(roster.root if roster.has_changed else request.root)
        check_solver(request.solver)
        given = [member.model for member in roster.members if member.model]
        for model in given:
            if not (model.events or model.updates or self._regime.is_open):
                check_parameters(f"Node {model.label!r}", model.parameters)
        for warning in () if roster.has_changed else unfollowed_parameters(given):
            warn(warning)
        with self.head_start(request):
            if not roster.builds_nodes:
                self._planned(self._fit()[1], request, root, may_cut)[0].bounds()
            deployment = self._deployed(request, observer)
        if roster.builds_nodes and not roster.has_changed:
            observer.stage(f"Building {len(roster.members):,} nodes")
        outlines = see_through(deployment.crew, self._load(deployment, deployment.groups))
        deployment.note_sources()
        plan, options = self._planned(outlines, request, root, may_cut)
        control = METHODS[options.method].control()
        _refuse(control.obstacle_in_plan(plan, deployment.crew.group_of))
        if plan.exact and (
            width := IPM.control().obstacle_in_plan(plan.exact, deployment.crew.group_of)
        ):
            raise ModelError(f"What must hold in each slot is solved for by ipm, and {width}")
        deployment.prepare(plan, options, observer.stage)
        _refuse(deployment.obstacle_in_groups(options.method))
        return deployment, plan, options

    def revival(self, g: int) -> Errand[None]:
        """`set_up` for a replacement alone, short of its links."""
        assert self.deployment is not None
        yield from self._load(self.deployment, [g])
        yield from self.deployment.compile([g])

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
        if self.roster.builds_nodes:
            self._plan_key = None  # the nodes will be built anew

    def close(self) -> None:
        self._cluster_key = None
        with self._cluster:
            self.dismiss_crew()

    def _root(self, label: Hashable | None) -> int:
        network, number = self.roster.network, self.roster.network.number
        if label is None:
            return number.get(1, number.get("1", 0))
        if label not in number:
            raise ModelError(f"root={label!r} is not a node of the graph. {network.hint(label)}")
        return number[label]

    def _load(self, deployment: Deployment, groups: Collection[int]) -> Errand[dict[int, Outline]]:
        yield from deployment.loading.build(groups)
        models, outlines, wanted = self._fit()
        return outlines | (yield from deployment.loading.supply(models, wanted, groups))

    def _fit(self) -> tuple[dict[int, StandardNode], dict[int, Outline], dict[int, Fitting]]:
        """By node: the driver's models and their outlines, fitted, and every node's fitting."""
        roster, known = self.roster, self._fitted
        wanted, found = fittings(roster.outlines, roster.all_flows, self._regime.is_open), {}
        for n, member in enumerate(roster.members):
            if member.model and member.outline:
                fitting, own = wanted.get(n, NO_FITTING), known.get(member.ticket)
                if fitting == NO_FITTING:
                    own = _Fitted(fitting, member.model, member.outline)
                elif own is None or own.fitting != fitting:
                    own = _Fitted(
                        fitting, model := fitting.applied_to(member.model), outline(model)
                    )
                found[n] = own
        self._fitted = {roster.members[n].ticket: own for n, own in found.items()}
        models = {n: own.model for n, own in found.items()}
        return models, {n: own.outline for n, own in found.items()}, wanted

    def _planned(
        self, outlines: Mapping[int, Outline], request: Request, root: int, may_cut: bool
    ) -> tuple[Plan, Options]:
        options = settle(request, Traits.of(outlines.values(), self._regime))
        check_solver_options(options.local_solver)
        regime = self._regime._replace(each_slot=options.each_slot)
        key = METHODS[options.method].formulation(options), root, may_cut, regime
        if self._plan is None or self._plan_key != key:
            self._plan = Plan(self.roster.network, dict(sorted(outlines.items())), *key)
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
        return Deployment(crew, self.roster, self._events, self._regime)

    def _hire(self, request: Request, observer: Observer) -> Crew:
        network = self.roster.network
        if request.backend == "inprocess":
            return InProcess(Group, len(network.labels))
        from distopt.cluster.placing.placement import check_pins
        from distopt.runtime.cluster import connected

        if self.roster.has_changed:
            request = replace(request, pin=_pins(self.roster, request))
        check_pins(network, request.pin or {})
        if self._cluster_key != ("ray", request.address):
            self.close()
            self._cluster.enter_context(connected(request.address, observer.stage))
            self._cluster_key = ("ray", request.address)
        from distopt.cluster.ray_crew import RayCrew

        return RayCrew(Group, network, request, observer.stage)


def _pins(roster: Roster, request: Request) -> dict[Hashable, Pin]:
    given = request.pin if isinstance(request.pin, Mapping) else {}
    pairs = zip(roster.network.labels, roster.members, strict=True)
    return {label: pin for label, member in pairs if (pin := member.pin or given.get(label))}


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
