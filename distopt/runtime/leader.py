"""Node 1's duty: to run the slots that the coordinator allows, to check, and to say how it went."""

from dataclasses import replace
from typing import NamedTuple

from distopt.local.outcome import SubproblemFault
from distopt.methods.control import Control, Reading
from distopt.methods.delivery.mail import Mail
from distopt.methods.evidence import Evidence
from distopt.methods.judge import Verdict
from distopt.methods.part import Iteration, Site


class Standing(NamedTuple):
    """All that the coordinator hears of a run in progress."""

    slot: int
    has_values: bool  # False until a slot has run since the method last started
    reading: Reading | None  # if there was a check
    verdict: Verdict | None
    bound: float
    V: float | None
    can_start_warm: bool


class Leader:
    def __init__(self, control: Control) -> None:
        self.control, self._nodes = control, control.nodes

    def start(self, slot: int, is_warm: bool, has_new_data: bool) -> None:
        """For a warm start, the nodes hold the state of an earlier solve."""
        previous = replace(self.control.memory, has_new_data=has_new_data) if is_warm else None
        self._nodes.tell(Mail.begin_run)
        self.control.start(previous)
        memory = self.control.memory
        memory.began, memory.next_check, memory.has_new_data = slot, slot + 1, has_new_data

    def run(self, slot: int, most: int, keeps_decisions: bool) -> Standing:
        """From ``slot``, up to ``most`` more. It stops at the next check."""
        memory = self.control.memory
        end = min(slot + most, memory.next_check)
        self._nodes.tell(Iteration.advance, end - slot, keeps_decisions)
        if end < memory.next_check:
            self._nodes.ask(Site.roll_call)
            return self._standing(end, True, None, None)
        return self.check(end)

    def check(self, slot: int) -> Standing:
        memory = self.control.memory
        reading, verdict = self.control.check(slot)
        return self._standing(slot, self.control.memory is memory, reading, verdict)

    def catch_up(self) -> None:
        self._nodes.ask(Site.catch_up)

    def settle_in(self) -> None:
        self._nodes.ask(Site.settle_in)

    def absorb(self, fault: SubproblemFault, slot: int) -> Standing:
        self._nodes.forget_what_was_told()
        return self._standing(slot, False, None, self.control.absorb(fault, slot))

    def finish(self, slot: int, is_decided: bool) -> Standing:
        reading, verdict = self.control.finish(slot, is_decided)
        self._nodes.tell(Evidence.conclude)
        return self._standing(slot, True, reading, verdict)

    def _standing(
        self, slot: int, has_values: bool, reading: Reading | None, verdict: Verdict | None
    ) -> Standing:
        memory, V = self.control.memory, self.control.V
        return Standing(slot, has_values, reading, verdict, memory.bound, V, memory.can_start_warm)
