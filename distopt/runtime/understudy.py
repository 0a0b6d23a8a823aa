"""Groups at the driver that hold no models, and so can do all to a state but decide.

They sit slots out for groups that are missing, and check and read out a run that must not wait for
any. The driver of an online run holds every group's state already, so it learns nothing by it.
"""

from dataclasses import replace

import numpy as np

from distopt.arrays import Bytes, Floats, Ints
from distopt.cluster.crew import Call, InProcess
from distopt.methods.judge import Facts
from distopt.model.plan import Plan
from distopt.options import Options
from distopt.runtime.group import Group, Orders, Portion
from distopt.runtime.group_run import GroupRun, Stepped
from distopt.runtime.group_states import GroupStates
from distopt.runtime.residents import Cargo
from distopt.runtime.team import Team


class Understudies:
    def __init__(self, plan: Plan, options: Options, bounds: Floats, team: Team) -> None:
        self._plan, self._options, self._bounds, self._team = plan, options, bounds, team
        self._groups: dict[int, Group] = {}
        self._for_all: Team | None = None

    def sit_out(self, g: int, state: Bytes) -> Stepped:
        if g not in self._groups:
            self._groups[g] = _without_models(self._plan, self._team.spaces.group_of, g)
            self._team.beginning(g).on(self._groups[g])
        self._groups[g].in_run(Call(GroupRun.restore, state))
        return self._groups[g].in_run(Call(GroupRun.sit_out))

    def team(self, states: GroupStates) -> Team:
        """One that holds all of these states."""
        if self._for_all is None:
            count = len(self._plan.network.labels)
            crew = InProcess(
                lambda: _without_models(self._plan, np.zeros(count, np.intp), 0), count
            )
            self._for_all = Team(crew, self._plan, self._options, self._bounds)
        self._for_all.begin(states)
        return self._for_all


def _without_models(plan: Plan, group_of: Ints, g: int) -> Group:
    labels = {n: plan.network.labels[n] for n in np.flatnonzero(group_of == g).tolist()}
    facts = replace(Facts.of(plan), has_shared_events=False)
    leads = group_of[plan.trees.root] == g
    portion = Portion(plan.wiring, plan.trees, plan.formulation, {}, facts if leads else None)
    group = Group()
    group.load(Cargo(labels, {}, {}, {}, None, 0))
    group.prepare(
        Orders(portion, None, group_of, g, {}, False, None, plan.slot_rules(), None, False)
    )
    return group
