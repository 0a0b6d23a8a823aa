import csv

import networkx as nx
import numpy as np
import pytest


@pytest.fixture
def rows_of(tmp_path):
    def rows(result):
        result.save(path := tmp_path / "run.csv")
        with path.open(newline="", encoding="utf-8") as file:
            return list(csv.reader(file))

    return rows


def test_each_row_holds_one_number(result, rows_of):
    heading, *rows = rows_of(result)
    assert heading == ["kind", "node", "name", "index", "value", "imag"]
    assert rows[0] == ["status", "", "optimal", "", "", ""]
    values = {tuple(row[:4]): float(row[4]) for row in rows[1:]}
    assert len(values) == len(rows) - 1 == 4 + 3 + 3 * 5 + 5 * 5 + 6
    assert values["result", "", "value", ""] == 12.5
    assert values["common", "", "theta", "1"] == -1.25
    assert values["local", "2", "x", "1"] == result.local[2]["x"][1]
    assert [values[kind, "", "feeder", "3"] for kind in ("total", "at_most", "price")] == [4, 5, 0]


def test_matrices_and_complex_numbers(make_result, rows_of):
    rows = rows_of(make_result(common={"W": np.array([[1, 2 - 3j], [4, 5]], order="F")}))
    assert ["common", "", "W", "0 1", "2.0", "-3.0"] in rows


def test_what_is_not_finite_is_left_empty(infeasible, rows_of):
    assert ["result", "", "bound", "", "", ""] in rows_of(infeasible)


def test_no_name_becomes_a_formula(make_result, rows_of):
    names = ["=1+1", "+1", "-x", "@A1", "\t=1", " =1", "\r=1"]
    result = make_result(
        nx.path_graph([*names, -1, "a-b"]), common=dict.fromkeys(names, np.ones(1))
    )
    rows, guarded = rows_of(result), [f"'{name}" for name in names]
    assert [row[2] for row in rows if row[0] == "common"] == guarded
    assert [row[1] for row in rows if row[0] == "disagreement"] == [*guarded, "-1", "a-b"]


def test_any_name_stays_in_its_cell(awkward, awkward_names, rows_of):
    rows = rows_of(awkward)
    assert {len(row) for row in rows} == {6}
    assert {*awkward_names[:5], "東京\\udcff"} <= {row[1] for row in rows}
