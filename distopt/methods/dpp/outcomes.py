"""The state of a run of real decisions: the sums of what happened, and the random generators."""

from collections.abc import Mapping
from typing import Any, ClassVar

from distopt.local.decisions import DecidingProblems
from distopt.local.problems import Measured
from distopt.methods.part import Part
from distopt.model.spaces import Space


class Outcomes(Part):
    SECTION, IS_OPTIONAL = "nodes", True  # a static problem has none
    # The fields of `Measured`, in order, and then the generators.
    STATE: ClassVar[dict[str, Space | None]] = {
        **dict.fromkeys(["online_cost", "online_violation"], Space.NODE),
        **dict.fromkeys(["online_rows", "online_sides", "online_limits"], Space.ROW),
        "online_generators": Space.GENERATOR,
    }

    def state(self) -> dict[str, Any]:
        if not isinstance(self.local, DecidingProblems):
            return {}
        arrays = *self.local.averages(1), self.local.generators()
        return dict(zip(self.STATE, arrays, strict=True))

    def restore(self, state: Mapping[str, Any]) -> None:
        if isinstance(self.local, DecidingProblems):
            # A checkpoint may lack these where no bound holds a variable.
            state = {"online_limits": 0 * state["online_rows"], **state}
            *sums, generators = (state[name] for name in self.STATE)
            self.local.restore(Measured(*sums), generators)
