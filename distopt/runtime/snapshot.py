"""A run's whole state at a slot boundary, in memory and as a checkpoint file.

The file is a zip of ``header.json`` and ``.npy`` arrays. docs/clusters.md gives the format.
"""

import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from distopt.errors import ModelError
from distopt.files import FilePath, atomic_write, check_writable
from distopt.methods import METHODS
from distopt.methods.judge import Verdict
from distopt.methods.state import State, schema
from distopt.model.spaces import Space, Spaces
from distopt.record import Progress
from distopt.runtime.group_states import GroupStates
from distopt.runtime.history import Trace

FORMAT = 1
_KIND = "distopt checkpoint"

Held = TypeVar("Held", GroupStates, State)


@dataclass
class Snapshot(Generic[Held]):
    method: str
    slot: int
    state: Held  # by group in a run, and whole as read from a file
    history: list[Progress]
    verdict: Verdict | None
    tol: float  # at which the verdict was reached
    trace: Trace = field(default_factory=Trace)
    measured: dict[str, Any] = field(default_factory=dict)  # in an online run, by name in a file
    graph: dict[str, Any] | None = None  # if it has changed


def save(path: FilePath, snapshot: Snapshot[GroupStates], identity: dict[str, Any]) -> None:
    """``identity`` is what a run must match to resume from the file."""
    arrays: dict[str, Any] = {}
    numbers: dict[str, Any] = {}
    optional: dict[str, Any] = {}
    states = snapshot.state
    for key, item in states.whole().items():
        (section, name), space = key.split("/"), states.schema[key].space
        if section == "optional":
            optional[name] = np.asarray(item).tolist()
        elif space is None:
            numbers[key] = item.item() if isinstance(item, np.generic) else item
        else:
            arrays[key] = item
            if section == "nodes" and space is not Space.TAGGED:
                arrays[f"counts/{name}"] = states.spaces.counts(space)
    arrays |= snapshot.measured
    if len(snapshot.trace.slots):
        arrays |= {"trace/slots": snapshot.trace.slots, "trace/table": snapshot.trace.table}
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "identity": identity,
        "method": snapshot.method,
        "slot": snapshot.slot,
        "verdict": snapshot.verdict,
        "tol": snapshot.tol,
        "history": [vars(record) for record in snapshot.history],
        "numbers": numbers,
        "arrays": list(arrays),
        "optional": optional,
        **({"graph": snapshot.graph} if snapshot.graph else {}),
    }
    try:
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("header.json", json.dumps(header))
            for key, array in arrays.items():
                with archive.open(f"{key}.npy", "w", force_zip64=True) as entry:
                    np.lib.format.write_array(entry, array, allow_pickle=False)
    except OSError as error:
        raise ModelError(
            f"Cannot write the checkpoint {str(path)!r}: {error.strerror}. Any earlier one there "
            "is whole: clear the cause, and run again to resume from it."
        ) from None


def take_up(path: FilePath | None) -> tuple[Snapshot[State], dict[str, Any]] | None:
    """`load` for a run that will write the file too, and must know at once if it cannot."""
    if path is None:
        return None
    saved = load(path)
    check_writable(path)
    return saved


def load(path: FilePath) -> tuple[Snapshot[State], dict[str, Any]] | None:
    """The snapshot and its identity, or None if there is no such file."""
    if not Path(path).exists():
        return None
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise ValueError("a checksum fails")
            header = json.loads(archive.read("header.json"))
            if header["kind"] != _KIND:
                raise ValueError("it is another kind of file")
            if header["format"] != FORMAT:
                raise refusal(path, f"has format {header['format']}, from a newer distopt")
            return _read(archive, header), header["identity"]
    except ModelError:
        raise
    except Exception as error:  # damage can surface as almost anything
        raise damage(path, error) from None


def among_groups(path: FilePath, saved: Snapshot[State], spaces: Spaces) -> Snapshot[GroupStates]:
    try:
        states = GroupStates.of(saved.state, schema(METHODS[saved.method].control()), spaces)
    except ValueError as error:
        raise damage(path, error) from None
    fields: dict[str, Any] = vars(saved) | {"state": states}
    return Snapshot(**fields)


def check_identity(path: FilePath, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    for name, value in wanted.items():
        if saved.get(name) == value or name == "cvxpy" or (name == "model" and name not in saved):
            continue
        # Without any, nothing would bring the queues what was still on its way.
        if name == "patience" and value is not None:
            continue
        if name in ("problem", "model"):
            reason = "is from another problem: the model, data, graph or root differ"
            if (version := saved.get("cvxpy")) != wanted["cvxpy"]:
                earlier = f"cvxpy {version}" if version else "the version of cvxpy"
                reason += f", or {earlier} that it was made with builds an atom in another way"
            raise refusal(path, reason)
        shown = str if name == "faults" else repr
        made = f"{name}={shown(saved.get(name))}"
        raise refusal(
            path, f"was made with {made}, not {shown(value)}, and resumes only with {made}"
        )


def damage(path: FilePath, error: Exception) -> ModelError:
    return refusal(path, f"is damaged, or is no checkpoint ({error})")


def refusal(path: FilePath, reason: str) -> ModelError:
    return ModelError(
        f"The checkpoint {str(path)!r} {reason}. It was left as it is: "
        "move it away, or name another file, to start afresh."
    )


def _read(archive: zipfile.ZipFile, header: dict[str, Any]) -> Snapshot[State]:
    wanted = schema(METHODS[header["method"]].control())
    state = header["numbers"] | {f"optional/{n}": v for n, v in header.get("optional", {}).items()}
    for key in header["arrays"]:
        with archive.open(f"{key}.npy") as entry:
            state[key] = np.lib.format.read_array(entry, allow_pickle=False)
    for key, (space, is_optional, _) in wanted.items():
        if key not in state and not is_optional:
            raise ValueError(f"it lacks {key.split('/')[1]!r}")
        if key in state and space:
            state[key] = np.asarray(state[key])
    trace = [
        state.pop(f"trace/{name}")
        for name in ("slots", "table")
        if "trace/slots" in header["arrays"]
    ]
    return Snapshot(
        header["method"],
        header["slot"],
        state,
        [Progress(**record) for record in header["history"]],
        header["verdict"] and Verdict(*header["verdict"]),
        header["tol"],
        Trace(*trace),
        {key: state[key] for key in header["arrays"] if key.startswith("measured/")},
        header.get("graph"),
    )
