"""The state of a run of real decisions: the sums of what happened, States, and the generators."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from distopt.local.decisions import DecidingProblems
from distopt.methods.commands import command
from distopt.methods.dpp.iteration import Dpp
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Move, Part, Site
from distopt.model.spaces import Space

# By their names in a checkpoint, attributes of the `Ledger` and of the `States`.
_OF_LEDGER = {
    "online_cost": ("cost", Space.NODE),
    "online_rows": ("rows", Space.ROW),
    "online_sides": ("sides", Space.ROW),
    "online_limits": ("limits", Space.ROW),
    "online_last_limits": ("last_limits", Space.ROW),
    "online_slots": ("slots", Space.PORT),
}
_OF_STATES = {"states": "values", "state_sums": "sums", "state_slots": "slots"}


class Outcomes(Part):
    SECTION, IS_OPTIONAL = "nodes", True  # a static problem has none
    STATE: ClassVar[dict[str, Space | None]] = {
        **{key: space for key, (_, space) in _OF_LEDGER.items()},
        "online_violation": Space.NODE,  # always 0, and older readers expect it
        "online_generators": Space.GENERATOR,
        "online_owed": Space.PORT,
        **dict.fromkeys(_OF_STATES, Space.STATE),
    }
    MOVES: ClassVar[dict[str, Move]] = {
        **{f"online_{name}": Move.SUMMED for name in ("cost", "rows", "sides", "limits")},
        "online_slots": Move.ALIKE,
        "online_last_limits": Move.CARRIED,
    }

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._dpp = site.find(Dpp)

    def state(self) -> dict[str, Any]:
        if not isinstance(local := self.local, DecidingProblems):
            return {}
        found = {key: getattr(local.ledger, name) for key, (name, _) in _OF_LEDGER.items()}
        if local.rules.trace_length:
            found |= {key: getattr(local.states, name) for key, name in _OF_STATES.items()}
        return found | {
            "online_violation": np.zeros(len(local.ledger.cost)),
            "online_generators": local.conditions.generators,
            "online_owed": local.owed,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        if not isinstance(local := self.local, DecidingProblems):
            return
        state = {**self._where_lacking(state), **state}
        vars(local.ledger).update({name: state[key] for key, (name, _) in _OF_LEDGER.items()})
        local.conditions.generators, local.owed = state["online_generators"], state["online_owed"]
        local.conditions.look_again()
        if local.rules.trace_length:
            vars(local.states).update({name: state[key] for key, name in _OF_STATES.items()})

    def _where_lacking(self, state: Mapping[str, Any]) -> dict[str, Any]:
        """An older checkpoint is of a run in which every node took part in every slot."""
        slots, rows = float(self._dpp.averaged_slots), len(state["online_rows"])
        return {
            "online_limits": np.zeros(rows),
            "online_last_limits": np.zeros(rows),
            "online_slots": np.full(self.layout.size, slots),
            "online_owed": np.zeros(self.layout.size),
            "state_slots": np.full(len(state.get("states", ())), slots),
        }

    @command
    def checksums(self) -> Exchanges[tuple[float, float]]:
        """The largest and least of the groups', for the shared events."""
        assert isinstance(self.local, DecidingProblems) and self.local.conditions.shared
        own = self.local.conditions.shared.checksum
        found = yield from self.couplings.to_node_1({}, {"most": own, "negated_least": -own})
        return found["most"], -found["negated_least"]
