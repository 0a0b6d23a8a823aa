import math
import tracemalloc

import numpy as np
import pytest

from distopt import Controller, ModelError


def the_papers_slot(V, c, d, Q, Z, options):
    """§IV in plain Python: the index chosen, and the next Q and Z."""
    K, M = len(c), len(d)

    def weight(h):
        return (
            V * h[0]
            + sum(Q[k] * h[1 + k] for k in range(K))
            + sum(Z[i] * h[1 + K + i] for i in range(M))
        )

    h = min(options, key=weight)
    next_Q = [max(Q[k] + h[1 + k] - c[k], 0) for k in range(K)]
    next_Z = [Z[i] + h[1 + K + i] - d[i] for i in range(M)]
    return options.index(h), next_Q, next_Z


@pytest.mark.parametrize(("c", "d"), [([], []), ([0.5], []), ([], [-1]), ([0, -0.5, 1], [0.25, 0])])
def test_choose_is_the_papers_algorithm(c, d):
    rng = np.random.default_rng(0)
    controller, Q, Z, chosen = Controller(3, c, d), [0] * len(c), [0] * len(d), []
    for _ in range(400):
        # Small whole numbers make the arithmetic exact, and ties common.
        options = rng.integers(-3, 4, (rng.integers(1, 7), 1 + len(c) + len(d))).tolist()
        index, Q, Z = the_papers_slot(3, c, d, Q, Z, options)
        assert controller.choose(options) == index
        assert (controller.Q.tolist(), controller.Z.tolist()) == (Q, Z)
        chosen.append(options[index])
    assert controller.slots == 400
    assert controller.averages.tolist() == np.mean(chosen, axis=0).tolist()


def test_equal_rows_tie_however_they_round():
    rng = np.random.default_rng(1)
    controller = Controller(math.pi, equals=rng.normal(size=12))
    picks = {controller.choose(np.tile(rng.normal(size=13), (n, 1))) for n in range(1, 100)}
    assert picks == {0}


def test_violation_bound_holds_at_every_slot_whatever_is_recorded():
    controller = Controller(1, at_most=[0.1, -0.2], equals=[0.3])
    for row in np.random.default_rng(2).normal(size=(500, 4)):
        controller.record(row)
        misses = controller.averages[1:] - [0.1, -0.2, 0.3]
        assert (misses[:2] <= controller.violation_bound[:2] + 1e-14).all()
        assert abs(misses[2]) == pytest.approx(controller.violation_bound[2], abs=1e-14)
    assert controller.violation_bound[:2].tolist() == (controller.Q / 500).tolist()


def test_record_serves_a_continuous_option_set():
    # Minimise x² with a mean of 2: the minimiser of V x² + Z x is −Z/2V, and μ is −4.
    controller = Controller(V=5, equals=2)
    for _ in range(5000):
        x = -controller.Z[0] / (2 * controller.V)
        controller.record([x * x, x])
    assert controller.averages == pytest.approx([4, 2], rel=5e-3)
    assert float(controller.Z[0] / controller.V) == pytest.approx(-4)


def test_nothing_is_claimed_before_the_first_slot():
    controller = Controller(2, at_most=[1], equals=[0])
    assert np.isnan(controller.averages).tolist() == [True] * 3
    assert controller.violation_bound.tolist() == [np.inf] * 2
    assert repr(controller) == "<Controller V=2, slots=0, Q=[0.], Z=[0.]>"


def test_arrays_passed_in_or_out_are_not_shared():
    limits, row = np.array([1.0]), np.array([1.0, 2.0, 3.0])
    controller = Controller(1, limits, limits)
    controller.record(row)
    before = controller.to_dict()
    for array in (limits, row, controller.Q, controller.Z, controller.averages):
        array[:] = 99
    assert controller.to_dict() == before


def test_averages_keep_terms_that_a_plain_sum_would_drop():
    controller, terms = Controller(1), [1e16] + [0.7] * 5000
    for term in terms:
        controller.record([term])
    assert controller.averages[0] == math.fsum(terms) / len(terms) != np.cumsum(terms)[-1] / 5001


def test_memory_stays_constant():
    controller, options = Controller(1, [0], [0]), np.eye(3)
    tracemalloc.start()
    for _ in range(3000):
        controller.choose(options)
    kept = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/online/*")])
    tracemalloc.stop()
    assert sum(trace.size for trace in kept.traces) < 3000


@pytest.mark.filterwarnings("error")
def test_the_largest_inputs_do_not_overflow():
    controller = Controller(1e50, [-1e50], [1e50])
    for _ in range(100):
        assert controller.choose([[1e50, 1e50, -1e50], [-1e50, 1e50, -1e50]]) == 1
    assert Controller.from_dict(controller.to_dict()).Z.tolist() == pytest.approx([-2e52])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("call", "argument", "words"),
    [
        ("choose", [[0, 0, 0], [9, np.nan, 0]], r"options\[1, 1\] is nan"),
        ("choose", [[0, 0, 0], [np.inf, 0, 0]], r"options\[1, 0\] is inf"),
        ("choose", [[0, 0, -1e300]], "overflow"),
        ("choose", [], "no options"),
        ("choose", np.empty((0, 3)), "no options"),
        ("choose", [[0, 0]], "length 3: y0, 1 for at_most, 1 for equals"),
        ("choose", [0, 0, 0], "list of rows"),
        ("choose", 4, "list of rows"),
        ("choose", [[0, 0, 0], [0, 0]], "rows of one length"),
        ("choose", [["1", "2", "3"]], "real numbers"),
        ("record", [0, None, 0], r"row\[1\] is nan"),
        ("record", np.array([0, 1j, 0]), "real numbers"),
        ("record", [0, 10**400, 0], "real numbers"),
        ("record", [0], "length 3"),
        ("record", [[0, 0, 0]], "one row"),
    ],
)
def test_bad_rows_are_refused_and_change_nothing(call, argument, words):
    controller = Controller(1, [0], [0])
    controller.record([1, 2, 3])
    before = controller.to_dict()
    with pytest.raises(ModelError, match=words):
        getattr(controller, call)(argument)
    assert controller.to_dict() == before


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("V", V) for V in (0, -1, np.nan, np.inf, None, "10", [1, 2])),
        ("at_most", [np.inf]),
        ("equals", np.eye(2)),
    ],
)
def test_bad_settings_are_refused_by_name(name, value):
    with pytest.raises(ModelError, match=f"^{name}"):
        Controller(**{"V": 1, name: value})
