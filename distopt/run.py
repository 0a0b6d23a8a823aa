"""A problem that decides slot by slot, inside the caller's own loop."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import Any, Self

from distopt.cluster.crew import GroupsLost
from distopt.errors import DistoptError, GraphError, ModelError
from distopt.model.node import Node
from distopt.model.plan import Parted
from distopt.model.routing import name_nodes
from distopt.options import Pin, Request
from distopt.process import rare_collections, same_warning_filters
from distopt.record import Step
from distopt.report.progress import open_display
from distopt.result import Result
from distopt.runtime.building import Build
from distopt.runtime.roster import Roster
from distopt.runtime.session import Session
from distopt.runtime.stepping import Stepper


class Run:
    """What `Problem.online` returns. Close it, as a ``with`` block does, to end its actors."""

    def __init__(self, session: Session, request: Request) -> None:
        self._result: Result | None = None
        with ExitStack() as resources, rare_collections(), same_warning_filters():
            resources.callback(session.close)
            display = resources.enter_context(open_display(request.verbose))
            display.stage("Checking the model")
            session.catch_up()
            self._stepper = Stepper(session, request, display)
            self._resources: ExitStack | None = resources.pop_all()

    @property
    def slots(self) -> int:
        """How many have finished, those of a checkpoint included. It is the next step's `slot`."""
        return self._stepper.slots

    def step(self, measurements: Mapping[Any, Any] | None = None) -> Step:
        """Runs one slot. One that raises leaves the run as it was, and can be tried again.

        ``measurements`` gives values to Parameters, which keep them until they are given others.
        A key is the Parameter, or ``(node, name)``. A State that is given one starts from it.
        """
        return self._open_stepper.step({} if measurements is None else measurements)

    def add(
        self,
        label: Hashable,
        node: Node | Build | None,
        links: Iterable[Hashable] = (),
        *,
        pin: Pin | None = None,
    ) -> None:
        """Adds a node, with links to these others. A change that raises changes nothing.

        ``node`` may be a function that builds it in its actor, or None for a relay. ``pin`` is
        where it must run, as in the option of that name.
        """
        self._change(
            f"add node {label!r}", lambda roster: roster.with_node(label, node, links, pin)
        )

    def remove(self, *labels: Hashable, mend: Iterable[tuple[Hashable, Hashable]] = ()) -> None:
        """Takes nodes out, with their links and States. The rest keep their queues.

        ``mend`` are links to put in as they go, for a silent node that held the graph together.
        """
        if labels:
            named = name_nodes(list(map(repr, labels)), len(labels))
            self._change(f"remove {named}", lambda roster: roster.without(labels).with_links(mend))

    def cut(self, a: Hashable, b: Hashable) -> None:
        """Takes a link out, so that messages go another way."""
        self._change(f"cut the link of {a!r} and {b!r}", lambda roster: roster.without_link(a, b))

    def mend(self, a: Hashable, b: Hashable) -> None:
        """Puts a link in, whether or not it was there before."""
        self._change(f"link {a!r} and {b!r}", lambda roster: roster.with_link(a, b))

    def result(self) -> Result:
        """The time averages so far, and the States over time. The run can then go on."""
        if self._resources is not None:
            return Result(**vars(self._stepper.result()))
        if self._result is None:
            raise ModelError("This run ended in a failure. Call result() before it is closed.")
        return self._result

    def close(self) -> None:
        self.__exit__(None)

    @property
    def _open_stepper(self) -> Stepper:
        if self._resources is None:
            raise ModelError("This run is closed. Step inside its with block, or start another.")
        return self._stepper

    @rare_collections()
    @same_warning_filters()
    def _change(self, what: str, change: Callable[[Roster], Roster]) -> None:
        stepper, refusal = self._open_stepper, f"Cannot {what}, and nothing was changed."
        try:
            stepper.change(change)
        except Parted as fault:
            raise GraphError(f"{refusal} It would part {fault.sides}.") from None
        except DistoptError as error:
            raise type(error)(f"{refusal} {error}") from error.__cause__

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        resources, self._resources = self._resources, None
        with resources or ExitStack(), suppress(DistoptError, GroupsLost):
            if resources and failure is None:
                self._result = Result(**vars(self._stepper.result(is_last=True)))
