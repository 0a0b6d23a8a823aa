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
