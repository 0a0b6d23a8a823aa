"""Whether, when and why "auto" goes on with another method."""

from distopt.methods import METHODS, SUCCESSION
from distopt.model.plan import Plan
from distopt.options import Options
from distopt.runtime.deployment import Deployment


class Handover:
    """For one solve. ``successor`` is the options that it would go on with, if there are any."""

    def __init__(
        self, successor: Options | None, deployment: Deployment, plan: Plan, keeps_data_in: bool
    ) -> None:
        self._successor, self._deployment, self._plan = successor, deployment, plan
        # The users of a build function were told what leaves a node, and a complement says more.
        self._needs_consent = keeps_data_in
        self.slot = SUCCESSION.slots if successor and not keeps_data_in else None  # while pending
        self.note = ""  # for the message, once it has happened

    def take(self, reason: str) -> Options | None:
        """Only once, and only if the successor fits. No group may be inside a call."""
        options = self._successor if self.slot is not None and self._fits() else None
        if options:
            self.note = f"{options.method} took over from {SUCCESSION.first.name}{reason}."
        self.slot = None
        return options

    def advice(self) -> str:
        """For a run that has ended at a limit."""
        if not (self._successor and self._needs_consent and self._fits()):
            return ""
        return (
            f'method="{self._successor.method}" may finish it in tens of slots. It is not taken '
            'unasked for nodes from a build function: see "What leaves a node" in the manual.'
        )

    def _fits(self) -> bool:
        assert self._successor is not None
        name, deployment = self._successor.method, self._deployment
        in_plan = METHODS[name].control().obstacle_in_plan(self._plan, deployment.crew.group_of)
        return not (in_plan or deployment.obstacle_in_groups(name))
