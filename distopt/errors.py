"""What distopt raises. Every message names what is at fault and what to do about it."""

import contextlib
import logging
import os
import sys
import traceback
import warnings

PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep


class DistoptError(Exception):
    """The base of every error that distopt raises on purpose."""


class ModelError(DistoptError, ValueError):
    """The model, its data or an option cannot be used as given."""


class GraphError(DistoptError, ValueError):
    """A graph or graph file cannot be read, or does not fit the model."""


class ClusterError(DistoptError, RuntimeError):
    """The cluster could not be reached, or a run could not survive a failure in it."""


class ModelWarning(UserWarning):
    """The model can be solved, but may not be the one that was meant."""


def describe_user_error(error: BaseException) -> str:
    """An exception from the user's code in one line, with the last place in that code it passed."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (PACKAGE_FOLDER, os.path.dirname(os.__file__), "<frozen")
    own = [
        frame
        for frame in frames
        if not frame.filename.startswith(libraries) and "site-packages" not in frame.filename
    ]
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def warn(message: str) -> None:
    """A ModelWarning that points at the user's line which called into distopt."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(
        (PACKAGE_FOLDER, contextlib.__file__)
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ModelWarning, stacklevel=level)


def notify(text: str) -> None:
    """Shown even if progress is not: a plain line, unless the program has set up logging."""
    logging.getLogger("distopt").warning("distopt: %s", text)
