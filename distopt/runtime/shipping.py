"""Sending the user's model to another process, with its cvxpy objects still themselves."""

import io
import marshal
import os
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import cvxpy as cp
from cvxpy.lin_ops import lin_utils

import distopt
from distopt.errors import ModelError, describe_user_error
from distopt.model.node import Total

_TRACKED = (cp.Variable, cp.Parameter, Total)


def next_cvxpy_id() -> int:
    return int(lin_utils.ID_COUNTER.count)


@dataclass(frozen=True)
class Parcel:
    content: bytes
    next_id: int

    def open(self) -> tuple[Any, list[cp.Parameter]]:
        """What was sent, and the Parameters in it."""
        # cvxpy numbers objects from a counter in each process, and equal numbers mean the same one.
        lin_utils.ID_COUNTER.count = max(next_cvxpy_id(), self.next_id)
        reader = pickle.Unpickler(io.BytesIO(self.content))
        try:
            return reader.load(), reader.load()
        except ImportError as error:
            raise ModelError(
                f"The model needs a package that a host lacks: {error}. Install it there."
            ) from None


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.found: list[Any] = []

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, _TRACKED):
            self.found.append(item)
        elif isinstance(item, CodeType):
            # cloudpickle would drop the file's name, which the report of an error needs.
            return marshal.loads, (marshal.dumps(item),)
        return super().reducer_override(item)


def wrap(item: Any) -> tuple[Parcel, list[Any]]:
    """The parcel, and every Variable, Parameter and Total that went into it.

    The user's own modules go by value: another host has no copy of them, and importing one again
    would make new variables. If one of them will not go, only those that hold variables do.
    """
    modules = _user_modules()
    essential = [m for m in modules if any(isinstance(v, _TRACKED) for v in vars(m).values())]
    for by_value in (modules, essential):
        try:
            with _pickled_by_value(by_value):
                pickler = _Pickler(file := io.BytesIO())
                pickler.dump(item)
                pickler.dump([p for p in pickler.found if isinstance(p, cp.Parameter)])
            return Parcel(file.getvalue(), next_cvxpy_id()), pickler.found
        except Exception as error:
            failure = describe_user_error(error)
    raise ModelError(
        f"The model cannot be sent to the actors ({failure}). Open files and connections inside "
        'build or events, not outside them, or use backend="inprocess".'
    )


def _user_modules() -> list[ModuleType]:
    installed = (
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        os.path.dirname(distopt.__file__) + os.sep,
    )
    return [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and module.__name__ == name != "__main__"
        and (file := vars(module).get("__file__"))
        and file.endswith(".py")
        and not file.startswith(installed)
        and "site-packages" not in file
    ]


@contextmanager
def _pickled_by_value(modules: list[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = [module for module in modules if module.__name__ not in already]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)
