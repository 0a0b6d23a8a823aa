"""Numbers and names as a person reads them: short, and harmless wherever they are shown."""

import math
from typing import Any

import numpy as np

from distopt.limits import NO_LIMIT
from distopt.topology.messages import printable

SENSES = {"at_most": "at most", "at_least": "at least", "equals": "equal to"}
_ROUNDING = 1e-12  # relative: a few thousand times a float's last digit


def shown(name: str, limit: int = 32) -> str:
    """Long names often differ only at the end, so it is the middle that goes."""
    text = printable(name)
    tail = limit // 3
    return text if len(text) <= limit else f"{text[: limit - tail - 3]}...{text[-tail:]}"


def number(value: complex, digits: int = 6) -> str:
    return f"{value + 0:.{digits}g}"  # adding 0 turns -0 into 0


def small(value: float) -> str:
    """An error, of which only the size matters."""
    return "0" if value == 0 else "-" if math.isnan(value) else f"{value:.1e}"


def bound_text(bound: float) -> str:
    return number(bound) if math.isfinite(bound) else "none"


def without_rounding(value: Any, beside: float = 0.0) -> Any:
    """What is only a solver's rounding, beside the other entries or a given size, shows as 0."""
    array = np.asarray(value)
    if array.dtype.kind != "f":
        return array
    sizes = np.abs(array)
    size = sizes.max(initial=beside, where=sizes < NO_LIMIT)
    return np.where(sizes < _ROUNDING * size, 0.0, array)


def preview(value: Any, entries: int = 6, digits: int = 5) -> str:
    """An array on one line: whole if it has few entries, else its start, shape and range."""
    array = without_rounding(value)
    if array.size <= entries and all(array.shape):
        return _nested(array.tolist(), digits)
    start = [number(entry, digits) for entry in array.flat[: entries // 2].tolist()]
    about = f"{array.size:,} entries" if array.ndim == 1 else " x ".join(map(str, array.shape))
    if array.size and not np.iscomplexobj(array) and not np.isnan(array).any():
        about += f", {number(array.min().item(), 3)} to {number(array.max().item(), 3)}"
    return f"[{', '.join([*start, '...'])}] ({about})"


def _nested(value: Any, digits: int) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_nested(item, digits) for item in value)}]"
    return number(value, digits)


def duration(seconds: float) -> str:
    if seconds < 9.995:
        return f"{seconds:.2f} s"
    return f"{seconds:.1f} s" if seconds < 59.95 else rough_duration(seconds)


def rough_duration(seconds: float) -> str:
    minutes, whole = divmod(round(seconds), 60)
    if minutes >= 48 * 60:
        return f"{round(minutes / 1440):,} days"
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {whole} s" if minutes else f"{whole} s"


def data_size(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"
