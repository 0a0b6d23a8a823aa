"""One titled figure, and the look that all of them share."""

import io
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import NullFormatter

from distopt.arrays import Floats

Canvas = Figure | SubFigure

WIDTH, HEIGHT = 5.2, 3.3  # inches
BLUE, ORANGE, GREEN = "#2b6cb0", "#dd6b20", "#2f855a"
INK, GREY, PALE = "#2d3748", "#a0aec0", "#e2e8f0"

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # "$x$" is a name
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.08,
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#edf2f7",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "legend.frameon": False,
    "legend.columnspacing": 0.9,
    "legend.handletextpad": 0.5,
    "legend.handlelength": 1.4,
    "lines.linewidth": 1.7,
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "distopt",  # the same result gives the same page
}


def house_style() -> AbstractContextManager[None]:
    return matplotlib.style.context(["default", _STYLE])


@dataclass(frozen=True)
class Panel:
    title: str
    caption: str
    draw: Callable[[Canvas], None]
    height: float = HEIGHT
    dense: bool = False  # too many marks for a vector image
    width: float = WIDTH

    def image(self) -> tuple[str, bytes]:
        """A media type and the picture."""
        picture = io.BytesIO()
        with house_style(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure = Figure(figsize=(self.width, self.height))
            self.draw(figure)
            if self.dense:
                figure.savefig(picture, format="webp", dpi=180, pil_kwargs={"quality": 75})
                return "image/webp", picture.getvalue()
            figure.savefig(picture, format="svg", metadata={"Date": None, "Creator": None})
        return "image/svg+xml", picture.getvalue()


def drawable(values: Any) -> Floats:
    """NaN, which leaves a gap, in place of whatever an axis cannot hold."""
    values = np.asarray(values, dtype=float)
    return np.where(np.abs(values) < 1e150, values, np.nan)


def label_plainly(axis: Axis) -> None:
    """Label a log axis without the mathtext that it would use."""
    axis.set_major_formatter(_plain_power)
    axis.set_minor_formatter(NullFormatter())


def _plain_power(value: float, _position: float) -> str:
    return (
        f"{value:,g}"
        if 0.01 <= value < 1e6
        else f"{value:.0e}".replace("-0", "-").replace("+0", "")
    )


def legend_above(axes: Axes) -> None:
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderpad=0, fontsize=8.5)
