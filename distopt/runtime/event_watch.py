"""Warning of a Parameter that one node draws, and another only uses."""

from collections.abc import Hashable

from distopt.errors import warn
from distopt.model.plan import Plan
from distopt.model.sharing import ParameterUse, unshared_events
from distopt.runtime.deployment import Deployment
from distopt.runtime.team import Team


class EventWatch:
    """Which Parameters a node draws is known only once it has drawn them."""

    def __init__(self) -> None:
        self._warned_of: set[Hashable] = set()

    def look(self, plan: Plan, team: Team, deployment: Deployment, is_over: bool) -> None:
        if not plan.has_events:
            return
        team.dismiss()
        self.judge(plan, deployment.parameter_uses(), is_over)

    def judge(self, plan: Plan, uses: list[ParameterUse], is_over: bool) -> None:
        for parameter, warning in unshared_events(plan, uses, is_over).items():
            if parameter not in self._warned_of:
                self._warned_of.add(parameter)
                warn(warning)
