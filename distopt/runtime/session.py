"""What a problem keeps alive between solves: its checked model, its plan, and its actors."""

from collections.abc import Hashable, Mapping
from contextlib import ExitStack
from operator import is_not
from typing import Any

import cvxpy as cp

from distopt.cluster.crew import Crew, InProcess
from distopt.errors import ModelError, warn
from distopt.methods import METHODS
from distopt.methods.declaration import Traits
from distopt.methods.selection import settle
from distopt.model.checks import check_parameters
from distopt.model.node import Node
from distopt.model.outline import Outline, outline
from distopt.model.plan import Plan
from distopt.model.routing import Network
from distopt.model.sharing import unfollowed_parameters
from distopt.model.standard import StandardNode, reconcile_nodes, standard_form
from distopt.options import Options, Request
from distopt.runtime.building import Build
from distopt.runtime.deployment import Deployment
from distopt.runtime.group import Group
from distopt.runtime.observer import Observer


class Session:
    def __init__(self, network: Network, nodes: Mapping[Hashable, Node] | Build) -> None:
        self.network = network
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
        contents = [part for node in self._nodes.values() for part in _contents(node)]
        if len(contents) != len(self._contents) or any(map(is_not, contents, self._contents)):
            numbered = sorted((self.network.number[label], label) for label in self._nodes)
            models = {n: standard_form(label, self._nodes[label]) for n, label in numbered}
            reconcile_nodes(models.values())
            self._models, self._contents = models, contents
            self._outlines = {n: outline(model) for n, model in models.items()}
        elif self.deployment is None or not self.deployment.is_outdated():
            return
        self._plan_key = None
        if self.deployment is not None:
            self.deployment = self._deploy(self.deployment.crew)

    def set_up(self, request: Request, observer: Observer) -> tuple[Deployment, Plan, Options]:
        """Does what is not yet done. A model on the driver is checked before any process starts."""
        root = self._root(request.root)
        _check_solver(request.solver)
        if self._build is None:
            for model in self._models.values():
                if model.events is None:
                    check_parameters(f"Node {model.label!r}", model.parameters)
            for warning in unfollowed_parameters(self._models.values()):
                warn(warning)
            plan, options = self._planned(self._outlines, request, root)
            for channel in plan.channels.all:
                channel.bound()
        deployment = self._deployed(request, observer)
        if self._build is not None:
            observer.stage(f"Building {len(self.network.labels):,} nodes")
        deployment.load()
        if self._build is not None:
            plan, options = self._planned(deployment.outlines, request, root)
        control = METHODS[options.method].control()
        _refuse(control.obstacle_in_plan(plan, deployment.crew.group_of))
        deployment.prepare(plan, options, observer.stage)
        _refuse(deployment.obstacle_in_groups(options.method))
        return deployment, plan, options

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
        self, outlines: Mapping[int, Outline], request: Request, root: int
    ) -> tuple[Plan, Options]:
        options = settle(request, Traits.of(outlines.values()))
        formulation = METHODS[options.method].formulation(options)
        if self._plan is None or self._plan_key != (formulation, root):
            self._plan = Plan(self.network, dict(sorted(outlines.items())), formulation, root)
            self._plan_key = (formulation, root)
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
        return Deployment(crew, self.network, self._models, self._build)

    def _hire(self, request: Request, observer: Observer) -> Crew:
        if request.backend == "inprocess":
            return InProcess(Group, len(self.network.labels))
        from distopt.cluster.placing.placement import check_pins
        from distopt.runtime.cluster import connected

        check_pins(self.network, request.pin or {})
        if self._cluster_key != ("ray", request.address):
            self.close()
            observer.stage("Connecting to Ray" if request.address else "Starting Ray")
            self._cluster.enter_context(connected(request.address))
            self._cluster_key = ("ray", request.address)
        from distopt.cluster.ray_crew import RayCrew

        return RayCrew(Group, self.network, request, observer.stage)


def _contents(node: Any) -> list[Any]:
    """Every object that a node is made of. Each list ends with itself, to mark its length."""
    if not isinstance(node, Node):
        return [node]
    contents = [node.objective, node.events]
    for own in (node.constraints, node.queued):
        contents += [*own, own]
    if isinstance(node.adds, Mapping):
        for total, term in node.adds.items():
            contents += [total, getattr(total, "sense", None), term]
    return [*contents, node.adds]


def _refuse(obstacle: str | None) -> None:
    if obstacle:
        raise ModelError(obstacle)


def _check_solver(solver: Any) -> None:
    if isinstance(solver, str) and solver.upper() not in (installed := cp.installed_solvers()):
        raise ModelError(f"solver={solver!r} is not installed. Choose from {', '.join(installed)}.")
