"""The state of a run of real decisions: the sums of what happened, States, and the generators."""

from collections.abc import Mapping
from typing import Any, ClassVar

from distopt.local.decisions import DecidingProblems
from distopt.local.problems import Measured
from distopt.methods.commands import command
from distopt.methods.exchange import Exchanges
from distopt.methods.part import Part
from distopt.model.spaces import Space

# The fields of `Measured`, in order.
_SUMS = {
    **dict.fromkeys(["online_cost", "online_violation"], Space.NODE),
    **dict.fromkeys(["online_rows", "online_sides", "online_limits"], Space.ROW),
}
_OF_STATES = {"states": "values", "state_sums": "sums"}
_OTHER_HOSTS_ROUNDING = 1e-9


class Outcomes(Part):
    SECTION, IS_OPTIONAL = "nodes", True  # a static problem has none
    STATE: ClassVar[dict[str, Space | None]] = {
        **_SUMS,
        "online_generators": Space.GENERATOR,
        **dict.fromkeys(_OF_STATES, Space.STATE),
    }

    def state(self) -> dict[str, Any]:
        if not isinstance(local := self.local, DecidingProblems):
            return {}
        found = dict(zip(_SUMS, local.averages(1), strict=True))
        if local.rules.trace_length:
            found |= {key: getattr(local.states, name) for key, name in _OF_STATES.items()}
        return found | {"online_generators": local.conditions.generators}

    def restore(self, state: Mapping[str, Any]) -> None:
        if isinstance(local := self.local, DecidingProblems):
            # A checkpoint may lack these where no bound holds a variable.
            state = {"online_limits": 0 * state["online_rows"], **state}
            local.restore(Measured(*(state[name] for name in _SUMS)))
            local.conditions.generators = state["online_generators"]
            if local.rules.trace_length:
                vars(local.states).update({name: state[key] for key, name in _OF_STATES.items()})

    @command
    def drew_alike(self) -> Exchanges[bool]:
        """Whether every group has had the same shared events."""
        assert isinstance(self.local, DecidingProblems) and self.local.conditions.shared
        own = self.local.conditions.shared.checksum
        found = yield from self.couplings.to_node_1({}, {"most": own, "negated_least": -own})
        return found["most"] + found["negated_least"] <= _OTHER_HOSTS_ROUNDING * found["most"]
