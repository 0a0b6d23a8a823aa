"""What a solve returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from distopt.files import FilePath
from distopt.record import Progress, Record, Stats, Status, TotalValue, Value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Progress", "Result", "Stats", "Status", "TotalValue", "Value"]


@dataclass(frozen=True, eq=False, repr=False)
class Result(Record):
    """The answer, how good it is, and how the run went. docs/api.md describes each field."""

    # Parts of distopt.report are slow to import, so each method imports only its own.

    def __repr__(self) -> str:
        return (
            f"<Result {self.status}: value={self.value:.6g}, violation={self.violation:.2g}, "
            f"slots={self.slots}>"
        )

    def __str__(self) -> str:
        from distopt.report.summary import summary

        return summary(self)

    def to_json(self) -> str:
        """Strict JSON under the names of the fields. docs/results.md gives the format."""
        from distopt.report.json_writing import to_json

        return to_json(self)

    def save(self, path: FilePath) -> None:
        """Write ``.json``, which `load` reads back, or ``.csv`` with one number a row."""
        from distopt.report.saving import save

        save(self, path)

    @classmethod
    def load(cls, path: FilePath) -> "Result":
        """Read a JSON file written by `save`, ``--out`` or ``--json``."""
        from distopt.report.json_reading import load

        return load(path, cls)

    def report(self, path: FilePath) -> None:
        """Write one HTML page, with figures and tables, that needs no network."""
        from distopt.report.page import write_page

        write_page(self, path)

    def plot(self) -> "Figure":
        """The report's figures, as one matplotlib figure."""
        from distopt.report.figures import overview

        return overview(self)
