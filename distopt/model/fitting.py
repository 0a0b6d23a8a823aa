"""What a node's model takes on because of the other nodes: bounds to carry, and flows to close."""

from collections.abc import Mapping
from typing import NamedTuple

from distopt.model.carrying import Carried, carriers, carrying
from distopt.model.flows import Closure, Flows, closed, closures
from distopt.model.outline import Outline
from distopt.model.standard import StandardNode


class Fitting(NamedTuple):
    carried: tuple[Carried, ...] = ()
    closing: tuple[Closure, ...] = ()

    def applied_to(self, model: StandardNode) -> StandardNode:
        model = closed(model, self.closing) if self.closing else model
        return carrying(model, self.carried) if self.carried else model


NO_FITTING = Fitting()


def fittings(outlines: Mapping[int, Outline], flows: Flows, is_open: bool) -> dict[int, Fitting]:
    """For the nodes that need one. The outlines are of their models as given."""
    carried, closing = carriers(outlines, is_open), closures(flows, outlines)
    return {
        node: Fitting(tuple(carried.get(node, ())), tuple(closing.get(node, ())))
        for node in carried.keys() | closing.keys()
    }
