import numpy as np
import pytest
import scipy.optimize
from scipy import sparse

from distopt import ModelError, linprog, theorem

pytestmark = pytest.mark.filterwarnings("error")

SMALL = {"c": [-3, -2], "A_ub": [[1, 1], [1, 3]], "b_ub": [4, 6], "bounds": (0, 3)}  # −11 at (3, 1)


def random_program(seed):
    """Feasible, and in halves and whole numbers, so that slots are exact and ties common."""
    rng = np.random.default_rng(seed)
    A, low = rng.integers(-2, 3, (5, 8)), rng.integers(-1, 1, 8)
    b = A @ (low + 0.5)
    return {
        "c": rng.integers(-3, 4, 8),
        "A_ub": A[:3],
        "b_ub": b[:3] + 0.5,
        "A_eq": A[3:],
        "b_eq": b[3:],
        "bounds": np.column_stack([low, low + rng.integers(1, 3, 8)]),
    }


def the_papers_run(c, A_ub, b_ub, A_eq, b_eq, bounds, V, slots):
    """§V-C in plain Python, with (44) for the equalities."""
    N, K, M = len(c), len(b_ub), len(b_eq)
    Q, Z, average = [0] * K, [0] * M, [0] * N
    for t in range(slots):
        x = []
        for i in range(N):
            weight = V * c[i] + sum(Q[k] * A_ub[k][i] for k in range(K))
            weight += sum(Z[m] * A_eq[m][i] for m in range(M))
            x.append(bounds[i][1] if weight <= 0 else bounds[i][0])
        Q = [max(Q[k] + sum(A_ub[k][i] * x[i] for i in range(N)) - b_ub[k], 0) for k in range(K)]
        Z = [Z[m] + sum(A_eq[m][i] * x[i] for i in range(N)) - b_eq[m] for m in range(M)]
        average = [average[i] * t / (t + 1) + x[i] / (t + 1) for i in range(N)]
    return average, Q, Z


@pytest.mark.parametrize("slots", [1, 7, 333])
@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, sparse.csr_array, sparse.coo_matrix, sparse.dok_array]
)
def test_with_V_and_max_slots_it_is_the_papers_rule(form, slots):
    program = random_program(slots)
    x, Q, Z = the_papers_run(**program, V=4, slots=slots)
    result = linprog(**program | {"A_ub": form(program["A_ub"])}, V=4, max_slots=slots)
    assert result.x == pytest.approx(x, abs=1e-12)
    assert (result.Q.tolist(), result.Z.tolist(), result.slots, result.V) == (Q, Z, slots, 4)


def test_a_tie_goes_to_the_upper_bound():
    assert linprog([0, 1, -1], bounds=(-2, 5), V=1, max_slots=1).x.tolist() == [5, -2, 5]


@pytest.mark.parametrize("seed", range(6))
def test_defaults_agree_with_scipy(seed):
    program = random_program(seed)
    optimum, result = scipy.optimize.linprog(**program).fun, linprog(**program)
    assert result.status == "optimal"
    assert result.value == pytest.approx(optimum, rel=1e-2, abs=1e-2)
    assert result.violation <= 1e-2


@pytest.mark.parametrize("V", [None, 0.01, 30, 1e6])
@pytest.mark.parametrize("seed", range(4))
def test_the_result_is_true_of_x_however_poor_the_run(seed, V):
    program = random_program(seed)
    c, A_ub, b_ub, A_eq, b_eq, bounds = program.values()
    result = linprog(**program, V=V, max_slots=400)
    assert ((bounds[:, 0] <= result.x) & (result.x <= bounds[:, 1])).all()
    assert result.value == pytest.approx(c @ result.x)

    A, b = np.vstack([A_ub, A_eq]), np.concatenate([b_ub, b_eq])
    misses = np.concatenate([A_ub @ result.x - b_ub, abs(A_eq @ result.x - b_eq)])
    sizes = np.max([np.ones(5), abs(A @ result.x), abs(b)], axis=0)
    assert result.violation == pytest.approx(max(misses / sizes))

    relaxed = scipy.optimize.linprog(c + result.prices @ A, bounds=bounds).fun - result.prices @ b
    assert (result.prices[:3] >= 0).all()
    assert result.bound == pytest.approx(relaxed, abs=1e-6)
    assert result.bound <= scipy.optimize.linprog(**program).fun + 1e-9
    gap = abs(result.value - result.bound) / max(1, abs(result.value), abs(result.bound))
    assert result.status == "slot_limit" or max(gap, result.violation) <= 1e-2


def test_theorem_1_holds():
    B = (4**2 + 6**2) / 2  # at x = (0, 0); and μ = (2, 0)
    result = linprog(**SMALL, V=100, max_slots=10_000)
    assert result.value <= -11 + theorem.objective_bound(B=B, V=100)
    miss = max(SMALL["A_ub"] @ result.x - SMALL["b_ub"])
    assert 0 < miss <= theorem.violation_bound(B=B, mu_norm=2, V=100, t=10_000)


@pytest.mark.parametrize(
    ("cost", "row", "length"), [(1e-8, 1e-8, 1), (1e6, 1e-3, 1e4), (1, 1e8, 1e-6)]
)
def test_defaults_do_not_depend_on_units(cost, row, length):
    rows = np.array([row, 1])
    result = linprog(
        cost * np.array(SMALL["c"]),
        sparse.csc_array(rows[:, None] * SMALL["A_ub"]),
        length * rows * SMALL["b_ub"],
        bounds=(0, 3 * length),
    )
    assert result.status == "optimal"
    assert result.value / (cost * length) == pytest.approx(-11, rel=3e-2)


def test_when_it_stops():
    everything = linprog(**SMALL, V=100, max_slots=20_000)
    assert (everything.status, everything.slots) == ("optimal", 20_000)
    assert linprog(**SMALL, V=100, max_slots=20_000, tol=0.01).slots < 20_000
    assert linprog(**SMALL, V=100).slots < 20_000
    assert linprog(**SMALL, max_slots=1e3, tol=0).slots == 1000
    early = linprog(**SMALL, V=1e4, max_slots=10)
    assert early.status == "slot_limit"
    assert "max_slots" in early.message


@pytest.mark.parametrize("options", [{}, {"V": 5}, {"V": 5, "max_slots": 500}])
def test_infeasibility_is_proved(options):
    # Each row can be met alone: x + y ≤ 1, and x + y = 1.2.
    result = linprog([1, -1], [[1, 1]], [1], [[1, 1]], [1.2], (0, 1), **options)
    assert (result.status, result.bound) == ("infeasible", np.inf)
    assert min(0, 2 * result.prices.sum()) > result.prices @ [1, 1.2]
    assert result.slots == options.get("max_slots", result.slots)


def test_rounding_is_not_taken_for_infeasibility():
    assert 0.1 + 0.2 > 0.3
    assert linprog([1, 1], [[0.1, 0.2]], [0.3], bounds=(1, 2)).status == "optimal"


def test_rows_of_zeros_fixed_variables_and_no_cost():
    result = linprog([0, 0], [[0, 0]], [0], [[1, 1]], [2.5], [(2, 2), (0, 1)])
    assert result.status == "optimal"
    assert result.x == pytest.approx([2, 0.5], abs=0.025)
    assert linprog([1], [[0]], [-1], bounds=(0, 1)).status == "infeasible"


@pytest.mark.parametrize(
    "bounds", [(1, 2), [(1, 2)], [(1, 2), (1, 2)], scipy.optimize.Bounds(1, [2, 2])]
)
def test_scipys_ways_to_write_bounds(bounds):
    result = linprog([1, -1], [], [], bounds=bounds)
    assert (result.x.tolist(), result.status, result.bound) == ([1, 2], "optimal", -1)


def test_a_sparse_matrix_is_never_made_dense():
    N = 200_000  # dense, it would take 320 GB
    ones = np.ones(N)
    result = linprog(-ones, sparse.eye_array(N), ones / 2, bounds=(0, 1), V=0.25, max_slots=4)
    assert (result.x == 0.5).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bounds": None}, r"x\[0\] has no finite upper bound.*one of its two bounds"),
        ({"bounds": [(0, 1), (None, 1)]}, r"x\[1\] has no finite lower"),
        ({"bounds": (0, np.inf)}, "no finite upper"),
        ({"bounds": [(0, 1), (2, 1)]}, r"x\[1\] has bounds \(2, 1\)"),
        ({"bounds": [(0, 1)] * 3}, "each of the 2 variables"),
        ({"c": []}, "c is empty"),
        ({"c": [1, np.nan]}, r"c\[1\] is nan"),
        ({"c": [1, 2, 3]}, r"A_ub has shape \(2, 2\), not \(2, 3\)"),
        ({"b_ub": [1]}, r"not \(1, 2\)"),
        ({"b_ub": [1, np.inf]}, r"b_ub\[1\] is inf"),
        ({"b_eq": [1]}, "A_eq and b_eq"),
        ({"A_ub": sparse.csr_array([[0, 1], [np.nan, 0]])}, r"A_ub\[1, 0\] is nan"),
        ({"A_ub": sparse.csr_array([[0, 1j], [1, 0]])}, "A_ub must be real"),
        ({"V": 0}, "V is 0"),
        ({"max_slots": 0}, "max_slots is 0"),
        ({"max_slots": 2.5}, "whole number"),
        ({"tol": -1}, "tol is -1"),
    ],
)
def test_bad_input_is_refused_with_the_reason(change, words):
    with pytest.raises(ModelError, match=words):
        linprog(**SMALL | change)


def test_scipys_default_bounds_are_refused():
    with pytest.raises(ModelError, match=r"default is scipy's \(0, None\)"):
        linprog([1])
