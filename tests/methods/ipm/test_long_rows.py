"""Sums of very many terms keep their digits."""

import math

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

from distopt import Node
from distopt.methods.ipm.long_rows import product_with
from tests.model.paths import assert_optimal, on_path, solve


def test_rows_of_any_length_are_summed_to_rounding():
    lengths = np.array([0, 100_000, 1, 256, 0, 257, 512, 3000, 0])
    matrix = sp.csr_array(0.1 * (np.arange(100_000) < lengths[:, None]))
    exact = [math.fsum([0.1] * length) for length in lengths]
    assert product_with(matrix)(np.ones(100_000)) == pytest.approx(exact, rel=1e-14, abs=0)


def test_a_peak_over_very_many_like_loads_is_proved_optimal():
    loads, peak = cp.Variable(60_000), cp.Variable()
    node = Node(cp.Minimize(peak), [loads <= peak, cp.sum(loads) == 20_000])
    assert_optimal(solve(on_path(node), method="ipm"), 1 / 3, rel=1e-6)
