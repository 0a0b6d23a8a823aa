"""What an online run works with while its graph stays the same."""

from distopt.cluster.crew import Crew
from distopt.model.plan import Plan
from distopt.options import Options
from distopt.runtime.roster import Roster
from distopt.runtime.step_answer import StepReader
from distopt.runtime.team import Team
from distopt.runtime.understudy import Understudies


class Stage:
    def __init__(self, crew: Crew, roster: Roster, plan: Plan, options: Options) -> None:
        self.roster, self.plan, self.bounds = roster, plan, plan.bounds()
        self.team = team = Team(crew, plan, options, self.bounds)
        self.reader, self.trace_length = StepReader(plan, team.spaces), plan.trace_length
        self.understudies = Understudies(plan, options, self.bounds, team)
        self.deciding_groups = set(crew.group_of[list(plan.outlines)].tolist())
        self.has_readers = any(channel.readers or channel.dealt for channel in plan.channels.all)

    def groups_staying_in(self, roster: Roster) -> set[int]:
        staying = {member.ticket for member in roster.members}
        pairs = zip(self.roster.members, self.team.spaces.group_of.tolist(), strict=True)
        return {g for member, g in pairs if member.ticket in staying}
