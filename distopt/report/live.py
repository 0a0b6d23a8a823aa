"""Progress that redraws itself in a terminal."""

import sys
from contextlib import suppress
from typing import TextIO

from rich.columns import Columns
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.text import Text

from distopt.record import Progress
from distopt.report.display import Watcher, readings
from distopt.report.wording import rough_duration, shown


class Terminal(Watcher):
    """A thread draws it, so it moves while the run waits. Names go in `Text`, never in markup."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__(stream)
        self._activity: str | None = "Starting"  # None while slots run
        self._console = Console(file=stream, force_jupyter=False)
        ascii_only = self._console.options.ascii_only
        self._spinner = Spinner("line" if ascii_only else "dots", style="cyan")
        self._live = Live(
            console=self._console,
            get_renderable=self._draw,
            refresh_per_second=5,
            transient=True,
            # rich reprints what it catches on standard error, which would rob a pipe.
            redirect_stdout=sys.stdout is not None and sys.stdout.isatty(),
        )
        self._live.start(refresh=True)

    def stage(self, text: str) -> None:
        self._activity = shown(text, 500)
        with suppress(OSError):
            if self._pace.slot:  # a recovery is worth a line that stays
                self._console.print(Text(self._stamped(self._activity), "yellow"))
            self._live.refresh()

    def begin(self, max_slots: int, tol: float, time_limit: float | None) -> None:
        super().begin(max_slots, tol, time_limit)
        self._activity = None

    def tick(self, slot: int) -> None:
        super().tick(slot)
        self._activity = None

    def record(self, progress: Progress) -> None:
        super().record(progress)
        self._activity = None

    def close(self) -> None:
        with suppress(OSError):  # the terminal has gone, but the result must still be returned
            self._live.stop()

    def _draw(self) -> RenderableType:
        activity, pace, latest = self._activity, self._pace, self._latest
        elapsed = rough_duration(self._elapsed())
        if activity is not None:
            self._spinner.text = Text.assemble(activity, (f"  {elapsed}", "dim"))
            return self._spinner
        forecast = pace.forecast(self._clock())
        notes = [f"of at most {pace.max_slots:,}", *self._rate(), elapsed]
        self._spinner.text = Text.assemble(
            (f"slot {pace.slot:,} ", "bold"), ("  ".join(notes), "dim")
        )
        rows: list[RenderableType] = [self._spinner]
        if latest is not None:
            cells = [Text.assemble((f"{k} ", "dim"), v) for k, v in readings(latest).items()]
            rows.append(Columns(cells, padding=(0, 2)))
        if forecast is not None:
            bar = ProgressBar(1.0, forecast.done, width=30, complete_style="cyan")
            rows.append(Columns([bar, Text(str(forecast))], padding=(0, 2)))
        return Group(*rows)
