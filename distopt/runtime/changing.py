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
    company.ready_for(before, roster)
    states, is_lossy = now.state, company.options.may_lose_messages
    if is_lossy:  # what is on its way has no place on other links
        states = _after(Call(Leader.catch_up), old, states)
        if old.has_readers and not set(old.roster.members).issubset(roster.members):
            # A leaver's flows close, and so the next slot could not read them.
            readers = old.groups_staying_in(roster) & old.deciding_groups
            states = company.with_owed_paid(before, states, readers)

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
    states = GroupStates.of(whole, fresh.schema, spaces)
    if is_lossy:
        states = _after(Call(Leader.settle_in), stage, states)
    trace = moving.trace(now.trace, spaces.size(Space.STATE))
    new_number = {member.ticket: n for n, member in enumerate(roster.members)}
    number = {
        n: new_number[m.ticket] for n, m in enumerate(old.roster.members) if m.ticket in new_number
    }
    values = before.measured | before.undelivered
    measuring, values = before.measuring.moved(values, number, roster.network, inlets, watched)
    lasting, undelivered = measuring.split(values)
    return replace(
        before,
        stage=stage,
        identity=identity,
        snapshot=replace(now, state=states, trace=trace),
        measuring=measuring,
        measured=lasting,
        undelivered=undelivered,
    )


def _after(call: Call[None], stage: Stage, states: GroupStates) -> GroupStates:
    team = stage.understudies.team(states)
    team.lead(call)
    return team.states().arranged_for(stage.team.spaces)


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
