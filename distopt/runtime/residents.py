"""The models that one group holds, which outlast a change of the graph."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from distopt.model.carrying import Carried
from distopt.model.fingerprint import model_digest
from distopt.model.fitting import Fitting
from distopt.model.node import Events, Total
from distopt.model.outline import Outline
from distopt.model.standard import StandardNode
from distopt.runtime.building import Build, Builder


@dataclass
class Cargo:
    """A group's nodes, with the models that it lacks or the functions that build them there."""

    labels: dict[int, Hashable]
    tickets: dict[int, int]  # by which a node is known under its next number
    models: dict[int, StandardNode]
    builds: dict[int, Build]
    events: Events | None  # the Problem's
    first_local_id: int  # cvxpy objects with lower ids are the driver's


@dataclass
class _Built:
    model: StandardNode  # before any fitting
    builder: Builder
    totals: dict[int, Total]  # those that came with its function, by identity


class Residents:
    def __init__(self) -> None:
        self.labels: dict[int, Hashable] = {}
        self.models: dict[int, StandardNode] = {}
        self._tickets: dict[int, int] = {}
        self._built: dict[int, _Built] = {}

    def take(
        self, cargo: Cargo, leaves: list[Any] | None
    ) -> tuple[dict[int, Outline], dict[int, int]]:
        """Returns the outlines of the nodes that it built and, in an actor, their digests.

        ``leaves`` are those of the cargo, if it came from another process.
        """
        builder = Builder(cargo.first_local_id, leaves)
        built = builder.models(cargo.builds, cargo.labels)
        totals = {leaf._identity: leaf for leaf in leaves or () if isinstance(leaf, Total)}
        number = {ticket: n for n, ticket in cargo.tickets.items() if n not in cargo.builds}
        moved = {n: number[ticket] for n, ticket in self._tickets.items() if ticket in number}
        kept = {moved[n]: model for n, model in self.models.items() if n in moved}
        self.models = dict(sorted((kept | cargo.models | built).items()))
        self._built = {moved[n]: own for n, own in self._built.items() if n in moved}
        self._built |= {n: _Built(model, builder, totals) for n, model in built.items()}
        self.labels, self._tickets = cargo.labels, cargo.tickets

        outlines = {n: builder.outline(model) for n, model in built.items()}
        if leaves is None:
            return outlines, {}
        # These will be compared with a rebuild, perhaps on another kind of host.
        return outlines, {
            node: model_digest(model, list(filter(builder.is_built, model.parameters)), rough=True)
            for node, model in built.items()
        }

    def fit(self, fittings: Mapping[int, Fitting]) -> dict[int, Outline]:
        """For built nodes. Returns their new outlines."""
        for node, fitting in fittings.items():
            built = self._built[node]
            # What was sent is a copy, whose variables are not the objects that the models hold.
            here = built.totals | {r.total._identity: r.total for r in built.model.rows if r.total}
            carried = (Carried(here.get(t._identity, t), shape) for t, shape in fitting.carried)
            self.models[node] = fitting._replace(carried=tuple(carried)).applied_to(built.model)
        return {node: self._built[node].builder.outline(self.models[node]) for node in fittings}
