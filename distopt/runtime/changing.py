"""An online run, taken from one graph to another."""

from dataclasses import replace
from typing import Any

from distopt.cluster.crew import Call
from distopt.errors import warn
from distopt.model.flows import left_unread
from distopt.model.sharing import likely_slips
from distopt.model.spaces import Space
from distopt.runtime.company import Company
from distopt.runtime.finished import Finished
from distopt.runtime.group_states import GroupStates
from distopt.runtime.leader import Leader
from distopt.runtime.moving import Moving
from distopt.runtime.roster import Roster
from distopt.runtime.stage import Stage


def changed(company: Company, before: Finished, roster: Roster) -> Finished:
    now, old = before.snapshot, before.stage
    states = now.state
    if company.options.may_lose_messages:  # what is on its way has no place on other links
        team = old.understudies.team(states)
        team.lead(Call(Leader.catch_up))
        states = team.states()

    def start(stage: Stage) -> tuple[Any, ...]:
        deployment = company.deployment
        fresh = company.fresh_states(stage, now.slot)
        return (
            stage,
            fresh,
            company.identity(stage),
            deployment.inlets(),
            deployment.drivers_parameters(),
        )

    stage, fresh, identity, inlets, watched = company.with_roster(before, roster, start)
    moving, spaces = Moving(old, stage), stage.team.spaces
    whole = moving.state(states.whole(), fresh.whole(), fresh.schema)
    trace = moving.trace(now.trace, spaces.size(Space.STATE))
    new_number = {member.ticket: n for n, member in enumerate(roster.members)}
    number = {
        n: new_number[m.ticket] for n, m in enumerate(old.roster.members) if m.ticket in new_number
    }
    values = before.measured | before.undelivered
    measuring, values = before.measuring.moved(values, number, roster.network, inlets, watched)
    lasting = measuring.lasting(values)
    return replace(
        before,
        stage=stage,
        identity=identity,
        snapshot=replace(now, state=GroupStates.of(whole, fresh.schema, spaces), trace=trace),
        measuring=measuring,
        measured=lasting,
        undelivered={place: values[place] for place in values.keys() - lasting.keys()},
    )


def warn_of_change(before: Finished, after: Finished) -> None:
    old, new = before.stage.roster, after.stage.roster
    if len(new.members) > len(old.members):
        known = likely_slips(before.stage.plan)
        for warning in (own for own in likely_slips(after.stage.plan) if own not in known):
            warn(warning)
    known_unread = left_unread(new.flows, old.outlines)
    for source, (node, name) in left_unread(new.flows, new.outlines).items():
        if source not in known_unread:
            warn(
                f"No node reads variable {name!r} any more, but {new.network.names([node])} still "
                "decides it, and it moves a State there. If it must now be 0, limit it by a "
                "Parameter."
            )
