"""The groups in one solve, as the coordinator sees them: node 1's leads, and the others follow."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from distopt.arrays import Bytes, Floats
from distopt.cluster.crew import Call, Crew
from distopt.errors import ModelError
from distopt.local.conditions import Measurements
from distopt.local.outcome import SlotUnsolved
from distopt.local.problems import Found
from distopt.methods import METHODS
from distopt.methods.blame import spelt_out
from distopt.methods.state import schema
from distopt.model.plan import Plan
from distopt.model.spaces import Space, Spaces
from distopt.options import Options
from distopt.runtime.group import Group
from distopt.runtime.group_run import GroupRun, Stepped
from distopt.runtime.group_states import GroupStates, LeftInPlace

T = TypeVar("T")
Sample = tuple[int, Floats]


class Team:
    """While node 1 leads, each other group is inside one long call, so a check is one call,
    whatever their number. They are dismissed from it when all must be asked something.
    """

    def __init__(self, crew: Crew, plan: Plan, options: Options, bounds: Floats) -> None:
        self._crew, self._exact = crew, plan.exact
        self.spaces = Spaces(plan, crew.group_of)
        self._bounds = self._exact_bounds = self.spaces.split(Space.COORDINATE, bounds)
        if exact := plan.exact:
            self._exact_bounds = Spaces(exact, crew.group_of).split(
                Space.COORDINATE, exact.bounds()
            )
        self.use(options)
        self._leader = self.spaces.leading_group
        self._followers = np.flatnonzero(plan.trees.group_parents(crew.group_of) >= 0).tolist()
        # A group that neither leads nor follows has no model, and never starts.
        self.active = [self._leader, *self._followers]
        self._is_led = False
        self.slot_seconds = 0.0  # spent in slots by the slowest group

    def use(self, options: Options) -> None:
        """From the next `begin` on."""
        self._options, self.schema = options.for_nodes(), schema(METHODS[options.method].control())

    @property
    def state_size(self) -> int:
        """About how many numbers `states` brings to the driver."""
        return sum(self.spaces.size(item.space) for item in self.schema.values() if item.space)

    def begin(self, states: GroupStates | LeftInPlace | None) -> bool:
        """Afresh, at first or after a failure. Returns whether the groups took these states."""
        self._is_led = False
        self._crew.call({g: self.beginning(g) for g in range(self.spaces.group_count)})
        if isinstance(states, GroupStates):
            saved = states.arranged_for(self.spaces).by_group
            self._in_runs({g: Call(GroupRun.restore, own) for g, own in saved.items()})
            return True
        if (
            states
            and states.places == self._crew.places()
            and states.spaces.is_held_like(self.spaces)
        ):
            return all(self._crew.call(self._to_all(Call(Group.restore_kept))).values())
        return False

    def beginning(self, g: int) -> Call[None]:
        return Call(Group.begin, self._options, self._bounds[g], self._exact_bounds[g])

    def resumption(self, g: int, state: Bytes, measured: Measurements) -> list[Call[Any]]:
        """The calls that put one group where an online run stands."""
        in_run = Call(GroupRun.restore, state), Call(GroupRun.remember, measured)
        return [self.beginning(g), *(Call(Group.in_run, call) for call in in_run)]

    def resume(self, states: GroupStates, measured: Mapping[int, Measurements]) -> None:
        self._is_led = False
        calls = {
            g: self.resumption(g, own, measured.get(g, {})) for g, own in states.by_group.items()
        }
        self._crew.call({g: Call(Group.in_turn, *own) for g, own in calls.items()})

    def lead(self, call: Call[T]) -> T:
        """Calls a method of `Leader`."""
        if not self._is_led:
            follow = Call(Group.in_run, Call(GroupRun.follow))
            self._crew.launch(dict.fromkeys(self._followers, follow))
        self._is_led = False  # as it stays if the call fails, which ends the others' too
        with self._naming_culprits():
            reply = self._crew.call({self._leader: Call(Group.lead, call)})[self._leader]
        self._is_led = True
        return reply

    def step(
        self, slot: int, measured: Mapping[int, Measurements], checks: bool
    ) -> dict[int, Stepped]:
        """One slot of an online run, in one round of calls. ``measured`` is by group."""
        calls = {g: Call(GroupRun.step, slot, measured.get(g, {}), checks) for g in self.active}
        with self._naming_culprits():
            replies = self._in_runs(calls)
        self.slot_seconds += max(reply.seconds for reply in replies.values())
        return replies

    def next_check(self) -> int:
        self.dismiss()
        return self._in_runs({self._leader: Call(GroupRun.next_check)})[self._leader]

    def samples(self) -> list[Sample]:
        """Of the States, since the last call."""
        return self.joined_samples(self._ask_all(Call(GroupRun.samples)))

    def joined_samples(self, by_group: Mapping[int, list[Sample]]) -> list[Sample]:
        if not (first := by_group[self._leader]):
            return []
        tables = [np.stack([t for _, t in own], 1) for _, own in sorted(by_group.items()) if own]
        whole = self.spaces.join(Space.STATE, tables)
        return [(slot, whole[:, k]) for k, (slot, _) in enumerate(first)]

    def dismiss(self) -> None:
        if self._is_led:
            self._is_led = False
            own = self._in_runs({self._leader: Call(GroupRun.dismiss)})
            self.slot_seconds += max((own | self._crew.collect()).values())

    def states(self) -> GroupStates:
        return GroupStates(self.schema, self.spaces, self._ask_all(Call(GroupRun.state)))

    def leave_states_in_place(self) -> LeftInPlace:
        self.dismiss()
        self._crew.call(self._to_all(Call(Group.keep_state)))
        return LeftInPlace(self.spaces, self._crew.places())

    def decisions(self, slots: int) -> Floats:
        """By port, a column a slot."""
        parts = self._ask_all(Call(GroupRun.decisions, slots))
        return self.spaces.join(Space.PORT, list(parts.values()))

    def readout(self) -> dict[str, Floats]:
        """A group may leave out an array that is all zeros."""
        parts, found = list(self._ask_all(Call(GroupRun.readout)).values()), {}
        for name, space in {n: space for part in parts for n, (space, _) in part.items()}.items():
            own = [
                part[name][1] if name in part else np.zeros(self.spaces.size(space, group))
                for group, part in enumerate(parts)
            ]
            found[name] = self.spaces.join(space, own)
        return found

    def multipliers(self, as_certificate: bool = False) -> list[Found]:
        self.dismiss()
        call = Call(GroupRun.multipliers, as_certificate)
        parts = self._in_runs(dict.fromkeys(self.active, call))
        return [found for own in parts.values() for found in own]

    @contextmanager
    def _naming_culprits(self) -> Iterator[None]:
        try:
            yield
        except SlotUnsolved as fault:
            assert self._exact is not None
            raise ModelError(spelt_out(str(fault), self._exact)) from None

    def _ask_all(self, call: Call[T]) -> dict[int, T]:
        """In the order of the groups."""
        self.dismiss()
        return dict(sorted(self._in_runs(self._to_all(call)).items()))

    def _to_all(self, call: Call[T]) -> dict[int, Call[T]]:
        return dict.fromkeys(range(self.spaces.group_count), call)

    def _in_runs(self, calls: Mapping[int, Call[T]]) -> dict[int, T]:
        return self._crew.call({g: Call(Group.in_run, call) for g, call in calls.items()})
