"""What a run tells its display, and the two displays that need no terminal."""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import TextIO

from distopt.record import Progress, Record
from distopt.report.pace import Pace
from distopt.report.summary import summary
from distopt.report.wording import bound_text, duration, number, shown, small

# A log gets a line after each quarter of the time spent on slots so far, within these limits.
_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0


class Display:
    """Shows nothing. A solve calls the first four, which `runtime.observer.Observer` describes."""

    def stage(self, text: str) -> None: ...
    def begin(self, max_slots: int, tol: float, time_limit: float | None) -> None: ...
    def tick(self, slot: int) -> None: ...
    def record(self, progress: Progress) -> None: ...

    def finish(self, result: Record) -> None:
        """The run has ended with this result."""

    def close(self) -> None:
        """Nothing more will come, with or without a result."""


class Watcher(Display):
    """Keeps track of the run, for a subclass to show."""

    def __init__(self, stream: TextIO, clock: Callable[[], float] = time.monotonic) -> None:
        self._stream, self._clock, self._opened = stream, clock, clock()
        self._pace = Pace(0, 0.0, None, self._opened)
        self._latest: Progress | None = None

    def begin(self, max_slots: int, tol: float, time_limit: float | None) -> None:
        self._pace = Pace(max_slots, tol, time_limit, self._clock())

    def tick(self, slot: int) -> None:
        self._pace.advance(slot, self._clock())

    def record(self, progress: Progress) -> None:
        self._latest = progress
        self._pace.observe(progress, self._clock())

    def finish(self, result: Record) -> None:
        self.close()
        self._write(summary(result, local=False))

    def _elapsed(self) -> float:
        return self._clock() - self._opened

    def _stamped(self, text: str) -> str:
        return f"[{duration(self._elapsed()):>7}] {text}"

    def _rate(self) -> list[str]:
        rate = self._pace.rate
        return [f"{rate:,.0f} slots/s" if rate >= 100 else f"{rate:.3g} slots/s"] if rate else []

    def _write(self, text: str) -> None:
        with suppress(OSError, ValueError):  # a closed pipe or a full log must not end the solve
            print(text, file=self._stream, flush=True)


def readings(progress: Progress) -> dict[str, str]:
    return {
        "objective": number(progress.value),
        "bound": bound_text(progress.bound),
        "violation": small(progress.violation),
        "disagreement": small(progress.disagreement),
    }


class Log(Watcher):
    """Plain lines, ever less often, for a file, a pipe or a notebook."""

    _written: Progress | None = None
    _due = _SHORTEST_PAUSE

    def stage(self, text: str) -> None:
        self._write(self._stamped(shown(text, 500)))

    def tick(self, slot: int) -> None:
        super().tick(slot)
        # Wait a little for a record, which has more to say.
        if self._elapsed() >= self._due + self._pause():
            self._line(slot, {})

    def record(self, progress: Progress) -> None:
        super().record(progress)
        if self._written is None or self._elapsed() >= self._due:
            self._written = progress
            self._line(progress.slot, readings(progress))

    def close(self) -> None:
        if self._latest is not None and self._latest is not self._written:
            self._written = self._latest
            self._line(self._latest.slot, readings(self._latest), last=True)

    def _pause(self) -> float:
        return min(max((self._clock() - self._pace.began) / 4, _SHORTEST_PAUSE), _LONGEST_PAUSE)

    def _line(self, slot: int, figures: dict[str, str], last: bool = False) -> None:
        parts = [f"slot {slot}", *(f"{name} {text}" for name, text in figures.items())]
        parts += self._rate()
        if not last and (forecast := self._pace.forecast(self._clock())):
            parts.append(str(forecast))
        self._write(self._stamped("  ".join(parts)))
        self._due = self._elapsed() + self._pause()
