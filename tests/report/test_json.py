import datetime
import json
import math
import pickle
from dataclasses import fields, is_dataclass, replace

import networkx as nx
import numpy as np
import pytest

from distopt import ModelError
from distopt.result import Result


def assert_same(a, b):
    """Equal in value, type, order and shape, with NaN equal to NaN."""
    assert type(a) is type(b)
    if is_dataclass(a):
        assert_same(vars(a), vars(b))
    elif isinstance(a, dict):
        assert_same(list(a.items()), list(b.items()))
    elif isinstance(a, list | tuple):
        for x, y in zip(a, b, strict=True):
            assert_same(x, y)
    elif isinstance(a, np.ndarray):
        np.testing.assert_array_equal(a, b, strict=True)
    else:
        assert repr(a) == repr(b)


def strict(text):
    return json.loads(text, parse_constant=lambda token: pytest.fail(f"{token} is not JSON"))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture
def reloaded(path):
    def reload(result):
        result.save(path)
        strict(path.read_text("ascii"))
        return Result.load(path)

    return reload


def test_it_reads_naturally(result):
    document = strict(result.to_json())
    assert list(document) == ["format", "version", *(f.name for f in fields(Result)), "exact"]
    assert document["value"] == 12.5
    assert document["common"] == {"theta": [0.5, -1.25, 2.0]}
    assert document["local"]["3"]["x"] == result.local[3]["x"].tolist()
    assert document["prices"]["power"] == 0.75
    assert document["queues"]["0"]["Z"].keys() == {"1", "5"}
    assert document["stats"]["placement"]["5"] == ["host-1", 105]
    assert document["history"][0]["slot"] == 10
    assert document["links"][0] == ["0", "1"]


@pytest.mark.parametrize("which", ["result", "infeasible", "awkward"])
def test_a_result_loads_back_exactly(which, request, reloaded):
    result = request.getfixturevalue(which)
    assert_same(reloaded(result), result)


def test_numbers_that_json_lacks_are_null(infeasible):
    document = strict(infeasible.to_json())
    assert [document[name] for name in ("value", "bound", "violation")] == [None] * 3


def test_every_kind_of_array_loads_back(make_result, reloaded):
    arrays = [
        np.array(0.1 + 0.2),
        np.array(-math.inf),
        np.array(1 - 2j),
        np.array([[1j, complex(math.inf, 1)], [complex(1, math.nan), 2]]),
        np.array([[5e-324, math.inf], [math.nan, -math.inf]]),
        np.arange(24.0).reshape(2, 3, 4),
        np.ones((1, 1)),
        np.zeros((0, 3)),
        np.array([1, 2]),
        np.array([True, False]),
    ]
    named = {f"x{i}": array for i, array in enumerate(arrays)}
    result = make_result(common=named, local={0: {"real": arrays[0], "imag": arrays[1]}, 1: named})
    assert_same(reloaded(result), result)


def test_labels_keep_their_types(make_result, reloaded):
    labels = [7, "7", "007", "7 (int)", (1, "a"), "(1, 'a')", ((0, 1), 2.5), (), "", -1, 1.5, True]
    labels += [np.int64(8), "8", (np.int32(3), 4), np.float64(0.5), frozenset({1}), 10**30]
    result = make_result(nx.cycle_graph(labels))
    assert_same(reloaded(result), result)
    keys = list(strict(result.to_json())["stats"]["placement"])
    assert keys[:4] == ["7 (int) (int)", "7", "007", "7 (int)"]
    assert "(3, 4)" in keys


def test_a_label_of_another_type_loads_as_its_text(make_result, reloaded):
    result = make_result(nx.path_graph([datetime.date(2020, 1, 2), (b"x", 1), math.inf]))
    assert list(reloaded(result).stats.placement) == ["2020-01-02", "(b'x', 1)", "inf"]


def test_numpy_scalars_are_written_as_numbers(result, reloaded):
    loaded = reloaded(
        replace(result, value=np.float32(2), bound=np.array(-np.inf), slots=np.int64(3))
    )
    assert_same((loaded.value, loaded.bound, loaded.slots), (2.0, -math.inf, 3))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "distopt.Controller"}, "not a distopt result"),
        ({"version": 2}, "format 2.*Upgrade"),
        ({"version": "1"}, "damaged: its version"),
        ({"status": "great"}, "in status, 'great' is not one of"),
        ({"value": "12"}, "in value, '12' is not a number"),
        ({"slots": 1.5}, "in slots, .* whole number"),
        ({"common": {"x": [[1], [1, 2]]}}, "in common"),
        ({"common": {"x": ["1", None]}}, "in common, .* not an array of numbers"),
        ({"local": []}, "in local, .* not an object"),
        ({"history": [{"slot": 1}]}, "in history, 'seconds' is missing"),
        ({"links": [["0"]]}, "in links"),
        ({"totals": {"t": {"sense": "equals", "bound": [1, 2], "value": 1}}}, "in totals"),
        ({"exact": {"labels": {"0": {"object": 1}}}}, "a label cannot be"),
        ({"exact": {"labels": {}, "inf": [["history", 99, "bound"]]}}, "damaged"),
    ],
)
def test_wrong_content_is_refused(result, path, change, words):
    path.write_text(json.dumps(json.loads(result.to_json()) | change))
    with pytest.raises(ModelError, match=rf"run\.json.*{words}"):
        Result.load(path)


def test_every_field_is_required_and_unknown_ones_are_ignored(result, path):
    document = json.loads(result.to_json())
    for name in document:
        path.write_text(json.dumps({key: document[key] for key in document if key != name}))
        with pytest.raises(ModelError, match=r"run\.json"):
            Result.load(path)
    path.write_text(json.dumps(document | {"check": {"optimum": 12.5}}))
    assert_same(Result.load(path), result)


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-20], lambda _: b"", lambda _: b"[" * 10**5, pickle.dumps]
)
def test_what_is_not_json_is_refused(result, path, damage):
    path.write_bytes(damage(result.to_json().encode()))
    with pytest.raises(ModelError, match=r"run\.json' is damaged or is not JSON"):
        Result.load(path)


def test_a_csv_file_is_refused_with_the_remedy(result, tmp_path):
    result.save(path := tmp_path / "run.CSV")
    with pytest.raises(ModelError, match=r"Save as \.json"):
        Result.load(path)
