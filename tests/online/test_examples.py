import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.image import imread

EXAMPLES = Path(__file__).parents[2] / "examples"


def example(name):
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def test_downlink_power_is_within_B_over_V_of_the_linear_program():
    downlink = example("wireless_downlink")
    optimum, B = downlink.least_power(), downlink.drift_constant()
    excesses, backlogs = [], []
    for V in (2, 10, 50):
        controller, backlog = downlink.simulate(V, slots=20_000)
        excesses.append(controller.averages[0] - optimum)
        backlogs.append(backlog)
        assert abs(excesses[-1]) <= B / V
        assert controller.averages[1:].max() < 0.01
    assert excesses == sorted(excesses, reverse=True)
    assert abs(excesses[-1]) < 0.03 * optimum
    assert backlogs == sorted(backlogs)


def test_convergence_time_is_as_theorem_1_says():
    study, Vs, times = example("convergence_time"), [8, 16, 32], []
    for V in Vs:
        error, violation = study.measure(V)
        t, V_mu = np.arange(1, len(error) + 1), V * np.hypot(4, 1.5)  # μ, worked out on paper
        bound = (V_mu + np.sqrt(V_mu**2 + 2 * study.B * t)) / t
        assert (error <= study.B / V).all()
        assert (violation <= bound).all()
        assert study.bounds(V, len(t))[1] == pytest.approx(bound)
        times.append(study.convergence_time(V, error, violation))
        assert violation[times[-1] - 2] > 1 / V >= violation[times[-1] - 1 :].max()
    assert np.polyfit(np.log(Vs), np.log(times), 1)[0] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("name", "option", "words"),
    [
        ("wireless_downlink", "--slots=300", "least possible power"),
        ("convergence_time", "--largest-V=16", "the theorem's is 2"),
    ],
)
def test_the_script_reports_and_draws(name, option, words, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [name, str(tmp_path / "figure.png"), option])
    example(name).main()
    assert words in capsys.readouterr().out
    assert imread(tmp_path / "figure.png").std() > 0
