"""How one local solve can end."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Literal

import numpy as np

from distopt.arrays import Floats
from distopt.errors import DistoptError, ModelError


@dataclass
class Outcome:
    status: Literal["solved", "infeasible", "unbounded", "failed"]
    point: Floats | None = None  # the minimiser, or a direction of endless descent
    lower: float = -np.inf  # at most the minimum
    multipliers: Callable[[], Floats] | None = None  # of the form's rows, which few callers want


class SubproblemFault(DistoptError):
    """A subproblem has no answer. What that means for the whole problem is the method's to say."""


class EmptySet(SubproblemFault, ModelError):
    """A node's constraints admit no point."""


class QueuedUnmet(SubproblemFault, ModelError):
    """A node's set is not empty, but none of it meets the node's queued constraints."""


class UnboundedSubproblem(SubproblemFault, ModelError):
    """A node's subproblem falls without limit."""


class SolveFailed(SubproblemFault):
    """No solver could solve a node's subproblem."""


class SlotUnsolved(ModelError):
    """What must hold in every slot has no answer in one. Its message is yet to be `spelt_out`."""


@contextmanager
def panics_as_failures() -> Iterator[None]:
    """Clarabel can panic in a power cone. That is no `Exception`, and has no class to import."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise SolveFailed(str(error)) from None
        raise
