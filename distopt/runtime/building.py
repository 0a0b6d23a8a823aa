"""Running the user's ``build`` function, and telling its variables from the driver's."""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import Any

from distopt.errors import DistoptError, ModelError, describe_user_error
from distopt.model.identity import is_original, next_cvxpy_id
from distopt.model.node import Node
from distopt.model.standard import StandardNode, reconcile_nodes, standard_form

Build = Callable[[Any], Node | None]


def call_build(build: Build, label: Hashable) -> Node | None:
    try:
        return build(label)
    except DistoptError as error:
        raise ModelError(f"Node {label!r}: {error}") from error
    except (Exception, SystemExit) as error:
        raise ModelError(f"Node {label!r}: build raised {describe_user_error(error)}") from error


def is_built(leaf: Any, first_local_id: int) -> bool:
    return leaf.id >= first_local_id and is_original(leaf)


def build_models(
    build: Build, labels: Mapping[int, Hashable], first_local_id: int
) -> dict[int, StandardNode]:
    models, first_ids = {}, {}
    for n, label in labels.items():
        first_ids[n] = next_cvxpy_id()
        if (node := call_build(build, label)) is not None:
            models[n] = standard_form(label, node)
    reconcile_nodes(models.values())
    for n, model in models.items():
        for variable in model.variables:
            if variable.id < first_ids[n] and is_built(variable, first_local_id):
                raise ModelError(
                    f"Node {model.label!r} uses variable {variable.name()!r}, which build made for "
                    "another node. Make common variables outside build, so that it closes over "
                    "them."
                )
    return models


def check_none_is_loaded(models: Collection[StandardNode], sent: Collection[Any]) -> None:
    """An actor cannot tell whether a leaf that it unpickled is one that another actor did too."""
    known = set(map(id, sent))
    for model in models:
        for leaf in [*model.variables, *model.parameters]:
            if id(leaf) not in known and not is_original(leaf):
                raise ModelError(
                    f"Node {model.label!r}: build took {type(leaf).__name__} {leaf.name()!r} from "
                    "a pickle or another process, so it is unknown which nodes share it. Load "
                    "only data in build. Make variables in it, or close over common ones."
                )
