"""How node 1's decisions reach every node: as calls, which travel down the spanning tree."""

from collections.abc import Callable, Generator, Iterable
from functools import cache
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, get_type_hints

import numpy as np

from distopt.arrays import Ints
from distopt.methods.exchange import Exchange, Exchanges
from distopt.methods.forest import Forest

P = ParamSpec("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_MESSAGE_SIZE = 24  # numbers: room for all that a check decides, and the next question
_END, _DISMISSAL = -1, -2


def command(method: F) -> F:
    """Marks a method that node 1 may call at every group. Its arguments are plain numbers."""
    vars(method)["is_command"] = True
    return method


class _Signature(NamedTuple):
    method: Callable[..., Any]
    kinds: dict[str, type]  # of its arguments


@cache
def _commands_of(kind: type) -> list[_Signature]:
    found = [item for base in kind.__mro__ for item in vars(base).values()]
    return [
        _Signature(method, {n: hint for n, hint in get_type_hints(method).items() if n != "return"})
        for method in found
        if getattr(method, "is_command", False)
    ]


class Nodes:
    """All the nodes, as node 1 sees them. Its group gives commands, and the others `follow`.

    A command is named with its class, as in ``nodes.ask(Evidence.measure)``, and each group
    carries it out on its own object of that class.
    """

    def __init__(
        self,
        parts: Iterable[Any],
        group_parents: Ints,
        me: int,
        carry: Callable[[Exchange], None],
    ) -> None:
        self._commands = [(part, found) for part in parts for found in _commands_of(part.__class__)]
        self._number = {found.method: k for k, (_, found) in enumerate(self._commands)}
        sizes = np.full(len(group_parents), _MESSAGE_SIZE)
        self._tree = Forest(group_parents, sizes, np.arange(len(sizes)), me)
        self._carry = carry
        self._waiting: list[float] = []

    def tell(
        self, method: Callable[Concatenate[Any, P], Any], *given: P.args, **named: P.kwargs
    ) -> None:
        """Carried out with the next question, to save a round of messages."""
        number = self._number[method]
        later = list(self._commands[number][1].kinds)[len(given) :]
        words: list[Any] = [number, *given, *(named[name] for name in later)]
        if len(self._waiting) + len(words) >= _MESSAGE_SIZE:
            self._send(_END)
        self._waiting += words

    def ask(
        self, method: Callable[Concatenate[Any, P], Exchanges[T]], *given: P.args, **named: P.kwargs
    ) -> T:
        self.tell(method, *given, **named)
        return self._send(_END)

    def dismiss(self) -> None:
        """Ends `follow`, once all that was told is done."""
        self._send(_DISMISSAL)

    def forget_what_was_told(self) -> None:
        self._waiting = []

    def follow(self) -> None:
        while (words := self._pass_down([]))[-1] != _DISMISSAL:
            self._obey(words)
        self._obey(words)

    def _send(self, ending: int) -> Any:
        words, self._waiting = self._waiting, []
        return self._obey(self._pass_down(words + [ending] * (_MESSAGE_SIZE - len(words))))

    def _pass_down(self, words: list[float]) -> list[float]:
        message = np.array(words, float) if words else np.empty(_MESSAGE_SIZE)
        return self.run(self._tree.down(message)).tolist()

    def _obey(self, words: list[float]) -> Any:
        """Returns the reply to the last command."""
        stream, reply = iter(words), None
        while (number := int(next(stream))) >= 0:
            part, (method, kinds) = self._commands[number]
            reply = method(part, *(kind(next(stream)) for kind in kinds.values()))
            if isinstance(reply, Generator):
                reply = self.run(reply)
        return reply

    def run(self, work: Exchanges[T]) -> T:
        """Work that every group knows to do now, and so needs no command."""
        while True:
            try:
                exchange = next(work)
            except StopIteration as end:
                return end.value
            self._carry(exchange)
