"""Running the user's ``build`` function, and telling its variables from the driver's."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

import cvxpy as cp

from distopt.errors import DistoptError, ModelError, describe_user_error
from distopt.model.identity import is_original, new_cvxpy_id, next_cvxpy_id, set_id
from distopt.model.node import Node
from distopt.model.outline import Outline, outline
from distopt.model.standard import Kin, StandardNode, reconcile_nodes, standard_form

Build = Callable[[Any], Node | None]


def call_build(build: Build, label: Hashable) -> Node | None:
    try:
        return build(label)
    except DistoptError as error:
        raise ModelError(f"Node {label!r}: {error}") from error
    except (Exception, SystemExit) as error:
        raise ModelError(f"Node {label!r}: build raised {describe_user_error(error)}") from error


class Builder:
    """``sent`` holds the driver's leaves, in an actor. In the driver itself it is None."""

    def __init__(self, first_local_id: int, sent: Collection[Any] | None) -> None:
        self._first_local_id = first_local_id
        self._alive = sent  # or another object could come to have one's address
        self._sent = None if sent is None else set(map(id, sent))

    def is_built(self, leaf: Any) -> bool:
        if self._sent is not None:
            return id(leaf) not in self._sent
        return leaf.id >= self._first_local_id and is_original(leaf)

    def outline(self, model: StandardNode) -> Outline:
        return outline(model, self.is_built, is_remote=self._sent is not None)

    def models(
        self, builds: Mapping[int, Build], labels: Mapping[int, Hashable]
    ) -> dict[int, StandardNode]:
        kinds: dict[Hashable, Kin] = {}
        found = {n: self._model(own, labels[n], kinds) for n, own in builds.items()}
        built = {n: model for n, model in found.items() if model}
        reconcile_nodes(built.values())
        return built

    def _model(
        self, build: Build, label: Hashable, kinds: dict[Hashable, Kin]
    ) -> StandardNode | None:
        first_new_id = next_cvxpy_id()
        if (node := call_build(build, label)) is None:
            return None
        model = standard_form(label, node, kinds)
        for leaf in filter(self.is_built, [*model.variables, *model.parameters]):
            if not is_original(leaf) or leaf.id < self._first_local_id:
                set_id(leaf, new_cvxpy_id())  # build loaded it, with an id that may be the driver's
            elif leaf.id < first_new_id and isinstance(leaf, cp.Variable):
                raise ModelError(
                    f"Node {label!r} uses variable {leaf.name()!r}, which build made for another "
                    "node. Make common variables outside build, so that it closes over them."
                )
        return model
