"""A checkpoint is resumed only by the model that wrote it, as far as the file can tell."""

import shutil
import warnings

import cvxpy as cp
import numpy as np
import pytest

from distopt import ModelError, Node
from tests.model.paths import assert_optimal, on_path, solve
from tests.runtime.checkpoint_fixture import DATA, problem

pytestmark = pytest.mark.filterwarnings("ignore:.*sparse CVXPY")


def sparse(entry):
    x = cp.Variable((2, 2), name="x", sparsity=([entry], [entry]))
    return on_path(*(Node(cp.Minimize(cp.sum_squares(x - np.diag([2, 10]) - n))) for n in (0, 1)))


SPARSE_OPTIMA = [223.5, 15.5]


def discrete(kind):
    def model(entry):
        x = cp.Variable(2, **{kind: [(entry,)]})
        return on_path(Node(cp.Maximize(x[0] + 10 * x[1]), [x >= 0, x <= 0.5]))

    return model


@pytest.mark.parametrize("model", [sparse, discrete("boolean"), discrete("integer")])
def test_other_entries_make_another_problem(model, tmp_path):
    options = {"max_slots": 10, "checkpoint": tmp_path / "run"}
    first = solve(model(0), **options)
    with pytest.raises(ModelError, match="another problem"):
        solve(model(1), **options)
    assert solve(model(0), **options).value == first.value


@pytest.fixture
def coarse(tmp_path):
    """A finished run of sparse(0), whose identity has `problem` and no `model`."""
    return shutil.copy(DATA / "format-1-sparse.ckpt", tmp_path)


@pytest.mark.parametrize("entry", [0, 1])
def test_a_file_that_cannot_tell_is_resumed_and_proven_again(entry, coarse):
    records = []
    with pytest.warns(UserWarning, match="does not record this model's sparsity"):
        result = solve(sparse(entry), checkpoint=coarse, callback=records.append)
    assert records[0].slot > 10
    assert_optimal(result, SPARSE_OPTIMA[entry])
    assert result.bound <= SPARSE_OPTIMA[entry] + 1e-6
    with pytest.raises(ModelError, match="another problem"):
        solve(sparse(1 - entry), checkpoint=coarse)


def test_with_no_slots_left_it_is_not_called_optimal(coarse):
    with pytest.warns(UserWarning, match="does not record"):
        assert solve(sparse(1), checkpoint=coarse, max_slots=1).status == "slot_limit"


def test_a_file_that_can_tell_gives_no_warning(tmp_path):
    file = shutil.copy(DATA / "format-1-admm.ckpt", tmp_path)
    with warnings.catch_warnings(action="error"):
        assert solve(problem(), checkpoint=file).status == "optimal"
