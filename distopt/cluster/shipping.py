"""Sending the user's model to another process, with its cvxpy objects still themselves."""

import hashlib
import io
import marshal
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import CodeType, ModuleType
from typing import Any, NoReturn

import cloudpickle
import cvxpy as cp

from distopt.errors import PACKAGE_FOLDER, ModelError, describe_user_error
from distopt.model.identity import next_cvxpy_id, skip_ids_below
from distopt.model.node import Total

_TRACKED = (cp.Variable, cp.Parameter, Total)


@dataclass(frozen=True)
class Parcel:
    content: bytes
    next_id: int
    # Object references and actor handles. Only Ray's own serialiser keeps them usable and alive.
    ray_handles: list[Any]

    def open(self) -> tuple[Any, list[Any]]:
        """What was sent, and every Variable, Parameter and Total in it."""
        # cvxpy numbers objects from a counter in each process, and equal numbers mean the same one.
        skip_ids_below(self.next_id)
        reader = _Unpickler(self)
        try:
            return reader.load(), reader.load()
        except ImportError as error:
            raise ModelError(
                f"The model needs a package that a host lacks: {error}. Install it there."
            ) from None


def wrap(item: Any) -> tuple[Parcel, list[Any]]:
    """The parcel, and every Variable, Parameter and Total that went into it."""
    pickler = _pickled(item, _Pickler)
    return Parcel(pickler.file.getvalue(), next_cvxpy_id(), pickler.ray_handles), pickler.found


def imprint(functions: Any) -> bytes:
    """Changes when the data that these functions read do, other than Parameters' values."""
    return hashlib.blake2b(_pickled(functions, _Imprinter).file.getbuffer()).digest()


class _Pickler(cloudpickle.Pickler):
    def __init__(self) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file)
        self.found: list[Any] = []
        self.ray_handles: list[Any] = []
        ray = sys.modules.get("ray")
        self._handle_types = (ray.ObjectRef, ray.actor.ActorHandle) if ray else ()

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, _TRACKED):
            self.found.append(item)
        elif isinstance(item, CodeType):
            # cloudpickle would drop the file's name, which the report of an error needs.
            return marshal.loads, (marshal.dumps(item),)
        elif isinstance(item, self._handle_types):
            self.ray_handles.append(item)
            return _ray_handle, (len(self.ray_handles) - 1,)
        return super().reducer_override(item)


class _Imprinter(_Pickler):
    """Writes only which object it is, for those that a solve changes or that never change."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, (*_TRACKED, *self._handle_types, CodeType)):
            return list, ([id(item), getattr(item, "_callback", None)],)
        return super().reducer_override(item)


class _Unpickler(pickle.Unpickler):
    def __init__(self, parcel: Parcel) -> None:
        super().__init__(io.BytesIO(parcel.content))
        self._ray_handles = parcel.ray_handles

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        return self._ray_handles.__getitem__ if found is _ray_handle else found


def _ray_handle(position: int) -> NoReturn:
    raise pickle.UnpicklingError(f"handle {position} is in the parcel, and not in its content")


def _pickled(item: Any, kind: type[_Pickler]) -> _Pickler:
    """The user's own modules go by value.

    Another host has no copy of them, and importing one again would make new variables. If one of
    them will not go, only those that hold variables do.
    """
    modules = _user_modules()
    # By type, since isinstance would wake a lazy proxy among a module's globals.
    essential = [m for m in modules if any(issubclass(type(v), _TRACKED) for v in vars(m).values())]
    for by_value in (modules, essential):
        try:
            with _pickled_by_value(by_value):
                pickler = kind()
                pickler.dump(item)
                pickler.dump(list(pickler.found))
            return pickler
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
        PACKAGE_FOLDER,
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
