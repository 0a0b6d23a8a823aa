"""How a problem's slots come about, beyond what its nodes' own models say."""

from typing import NamedTuple

from distopt.arrays import Flags, Ints


class Regime(NamedTuple):
    is_stepped: bool = False  # by a caller, who brings measurements
    has_shared_events: bool = False
    each_slot: bool = False  # whether all totals and common variables hold in every slot

    @property
    def is_open(self) -> bool:
        """Whether any Parameter may be given another value in any slot."""
        return self.is_stepped or self.has_shared_events


class SlotRules(NamedTuple):
    """What every group must know alike of a run of real decisions."""

    is_open: bool
    is_exact: Flags  # by channel: whether it holds in every slot
    is_dealt: Flags  # and whether its entries have different owners
    dealt: dict[tuple[int, int], Ints]  # by node and such a channel, the entries that it owns
    recorded: list[tuple[int, int]]  # nodes, and channels that they read but do not add up
    has_targets: bool  # so that States put prices on decisions
    has_queues: bool
    trace_length: int  # the most samples kept of the States, or 0 if there are none


def trace_stride(slot: int, length: int) -> int:
    """Up to ``slot``, the States are kept at the multiples of this, which doubles as runs do."""
    return 1 << (slot // length).bit_length()
