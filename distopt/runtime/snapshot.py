"""A run's whole state at a slot boundary, in memory and as a checkpoint file.

The file is a zip of ``header.json`` and ``.npy`` arrays. docs/clusters.md gives the format.
"""

import json
import zipfile
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from distopt.errors import ModelError
from distopt.files import FilePath, atomic_write
from distopt.methods import METHODS
from distopt.methods.control import Verdict
from distopt.methods.memory import Memory
from distopt.model.layout import PerNode
from distopt.result import Progress

FORMAT = 1
_KIND = "distopt checkpoint"


@dataclass
class Snapshot:
    method: str
    slot: int
    nodes: dict[str, Any]  # `PerNode` arrays, and numbers that are the same at every node
    memory: Memory
    history: list[Progress]
    verdict: Verdict | None
    tol: float  # at which the verdict was reached


def save(path: FilePath, snapshot: Snapshot, identity: dict[str, Any]) -> None:
    """``identity`` is what a run must match to resume from the file."""
    arrays: dict[str, Any] = {}
    numbers: dict[str, Any] = {}
    memory = dict(vars(snapshot.memory))
    optional = {name: memory.pop(name) for name in _optional_names(snapshot.memory)}
    for section, items in [("nodes", snapshot.nodes), ("memory", memory)]:
        for name, item in items.items():
            key = f"{section}/{name}"
            if isinstance(item, PerNode):
                arrays[key], arrays[f"counts/{name}"] = item.values, item.counts
            elif isinstance(item, np.ndarray):
                arrays[key] = item
            else:
                numbers[key] = item.item() if isinstance(item, np.generic) else item
    header = {
        "kind": _KIND,
        "format": FORMAT,
        "identity": identity,
        "method": snapshot.method,
        "slot": snapshot.slot,
        "verdict": snapshot.verdict,
        "tol": snapshot.tol,
        "history": [asdict(record) for record in snapshot.history],
        "numbers": numbers,
        "arrays": list(arrays),
        "optional": optional,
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


def load(path: FilePath) -> tuple[Snapshot, dict[str, Any]] | None:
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
                raise _refusal(path, f"has format {header['format']}, from a newer distopt")
            return _read(archive, header), header["identity"]
    except ModelError:
        raise
    except Exception as error:  # damage can surface as almost anything
        raise _refusal(path, f"is damaged, or is no checkpoint ({error})") from None


def check_identity(path: FilePath, saved: dict[str, Any], wanted: dict[str, Any]) -> None:
    for name, value in wanted.items():
        if saved.get(name) == value or (name == "model" and name not in saved):
            continue
        if name in ("problem", "model"):
            raise _refusal(path, "is from another problem: the model, data, graph or root differ")
        raise _refusal(path, f"was made with {name}={saved.get(name)!r}, not {value!r}")


def _optional_names(memory: Any) -> list[str]:
    return [field.name for field in fields(memory) if field.metadata.get("optional")]


def _refusal(path: FilePath, reason: str) -> ModelError:
    return ModelError(
        f"The checkpoint {str(path)!r} {reason}. It was left as it is: "
        "move it away, or name another file, to start afresh."
    )


def _read(archive: zipfile.ZipFile, header: dict[str, Any]) -> Snapshot:
    sections: dict[str, dict[str, Any]] = {"nodes": {}, "memory": {}, "counts": {}}
    items = dict(header["numbers"])
    for key in header["arrays"]:
        with archive.open(f"{key}.npy") as entry:
            items[key] = np.lib.format.read_array(entry, allow_pickle=False)
    for key, item in items.items():
        section, name = key.split("/")
        sections[section][name] = item
    nodes = sections["nodes"]
    nodes |= {name: PerNode(nodes[name], counts) for name, counts in sections["counts"].items()}
    parts = METHODS[header["method"]]
    missing = parts.at_nodes.STATE.keys() - nodes
    needed = {field.name for field in fields(parts.memory)}.difference(
        _optional_names(parts.memory)
    )
    missing |= needed - sections["memory"].keys()
    if missing:
        raise ValueError(f"it lacks {min(missing)!r}")
    return Snapshot(
        header["method"],
        header["slot"],
        nodes,
        parts.memory(**sections["memory"], **header.get("optional", {})),
        [Progress(**record) for record in header["history"]],
        header["verdict"] and Verdict(*header["verdict"]),
        header["tol"],
    )
