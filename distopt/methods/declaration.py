"""All that the rest of distopt knows of a method. Reading it imports none of the method's code."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from distopt.methods.control import Control
    from distopt.model.outline import Outline
    from distopt.model.plan import Formulation
    from distopt.model.regime import Regime
    from distopt.options import Options, Request


class Traits(NamedTuple):
    """What a model has that not every method can take."""

    has_events: bool = False
    is_stepped: bool = False
    has_states: bool = False
    has_integers: bool = False
    has_finite_sets: bool = False
    has_targets: bool = False
    has_exact_totals: bool = False

    @classmethod
    def of(cls, outlines: Collection[Outline], regime: Regime) -> Traits:
        return cls(
            has_events=regime.has_shared_events or any(o.has_events for o in outlines),
            is_stepped=regime.is_stepped,
            has_states=any(o.states for o in outlines),
            has_integers=any(o.has_integers for o in outlines),
            has_finite_sets=any(o.has_finite_set for o in outlines),
            has_targets=any(state.has_target for o in outlines for state in o.states),
            has_exact_totals=any(o.has_exact_total for o in outlines),
        )

    @property
    def is_online(self) -> bool:
        """Whether every slot must be a real decision."""
        return self.has_events or self.is_stepped or self.has_states or self.has_integers

    @property
    def oddity(self) -> str | None:
        """What keeps it from being one convex problem, the same in every slot."""
        found = {
            "random events": self.has_events,
            "an online run": self.is_stepped,
            "States": self.has_states,
            "integer variables": self.has_integers,
            "a FiniteSet": self.has_finite_sets,
        }
        return next((name for name, is_there in found.items() if is_there), None)


class Captions(NamedTuple):
    queues_title: str  # of the figure of `Progress.queue_norm`
    queues: str
    on_common_values: str = ""  # added to the objective's, where there are common variables


@dataclass(frozen=True, kw_only=True)
class Method:
    name: str
    # The options that it has and some other method lacks.
    own_options: tuple[str, ...] = ()
    # Why it lacks such an option, where more can be said than whose that is.
    reasons: Mapping[str, str] = field(default_factory=dict)
    # Why it cannot take a model, if it cannot.
    refusal: Callable[[Traits], str | None] = lambda _: None
    # A value for each option that was left open, `tol` and `max_slots` among them.
    defaults: Callable[[Request, Traits], dict[str, Any]]
    # The links that it needs.
    formulation: Callable[[Options], Formulation]
    # Whether, by default, a second solve of unchanged data carries on from the first.
    carries_on: bool
    captions: Captions
    # Imports its decisions at node 1, which list its parts at the nodes.
    control: Callable[[], type[Control]]


class Succession(NamedTuple):
    """Under "auto", one method gives way to another that needs the same links and compiling."""

    first: Method
    second: Method
    slots: int  # that the first is given
