"""The two ways that a slot's messages go: across every link at once, or along trees."""

from collections.abc import Callable, Sequence

import numpy as np

from distopt.arrays import Floats, Ints
from distopt.methods.delivery.leg import Heard, Leg, Load
from distopt.methods.exchange import Exchange, Exchanges
from distopt.methods.forest import Forest, by_key, patches
from distopt.model.layout import Layout

NewLeg = Callable[[Load, Ints, Ints], Leg]


class Across:
    """Each end's entries, to its mate."""

    def __init__(self, layout: Layout) -> None:
        self._route = layout.across_links

    def swap(self, sent: Floats) -> Exchanges[Heard]:
        received = np.empty_like(sent)
        yield Exchange(self._route, sent, received)
        return Heard(received, None)


class LossyAcross:
    """``forecasts`` is by port, and is kept up to date in place."""

    def __init__(self, layout: Layout, new_leg: NewLeg, load: Load, forecasts: Floats) -> None:
        wiring, self._forecasts = layout.wiring, forecasts
        self._leg = new_leg(load, wiring.end_port[wiring.end_mate], wiring.end_port)
        self._order = layout.ends_by_mate

    def swap(self, sent: Floats) -> Exchanges[Heard]:
        return self._leg.carry(sent[self._order], self._forecasts[self._leg.sources])


class LossyForest:
    """As `Forest`, over ports, but link by link. What comes in time goes on in the same slot."""

    def __init__(
        self, new_leg: NewLeg, parent: Ints, up: Load | None, down: Load | None, forecasts: Floats
    ) -> None:
        depth = patches(parent, np.zeros_like(parent))[1]
        levels = list(by_key(np.flatnonzero(parent >= 0), depth).values())
        self._up = [new_leg(up, own, parent[own]) for own in levels[::-1]] if up else []
        self._down = [new_leg(down, parent[own], own) for own in levels] if down else []
        self._forecasts, self.has_branches = forecasts, bool(levels)

    def up(self, sums: Sequence[Floats]) -> Exchanges[Floats]:
        (table,), forecasts = np.array(sums), self._forecasts.copy()
        for leg in self._up:
            heard = yield from leg.carry(table[leg.sources], forecasts[leg.sources])
            np.add.at(table, leg.targets, heard.values)
            if heard.forecasts is not None:
                np.add.at(forecasts, leg.targets, heard.forecasts)
        return table[None]

    def down(self, table: Floats) -> Exchanges[Floats]:
        table = table.copy()
        for leg in self._down:
            heard = yield from leg.carry(table[leg.sources], self._forecasts[leg.sources])
            table[leg.targets] = np.where(leg.has_heard, heard.values, table[leg.targets])
        return table


Trees = Forest | LossyForest
