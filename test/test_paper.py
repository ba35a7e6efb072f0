"""Every figure of Okajima (2026), and the refined ones."""

import json

import numpy as np
import pytest
from support import reference
from support.common import design

L2 = {"design.l2_output": 0.1**0.5}
PAPER = {"design.refine": False}
GAMMA_OPT = 1.0214


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
def test_kalman_design(mrkf, solver):
    report = json.loads(mrkf("design", "car", "--json", "-p", f"design.solver:={solver}")[1])
    assert report["period"] == 10
    assert report["trace_bound"] == pytest.approx(18.07, abs=0.005)
    assert report["trace"] == pytest.approx(18.07, abs=0.005)
    assert report["spectral_radius"] == pytest.approx(0.9673, abs=5e-5)
    assert list(report["predicted_rmse"].values()) == pytest.approx([0.587, 0.432, 1.130], abs=6e-4)
    expected = [
        [[0.2827, 0.1017], [0.0042, 0.6979], [0.0062, 0.3755]],
        [[0, 0.1094], [0, 0.6980], [0, 0.3757]],
        [[0, 0.1148], [0, 0.6981], [0, 0.3758]],
    ]
    np.testing.assert_allclose(np.array(report["gains"])[[0, 1, 5]], expected, atol=2e-4)


@pytest.mark.parametrize(
    ("radius", "trace", "achieved"),
    list(zip(
        [0.975, 0.95, 0.925, 0.9, 0.875, 0.85, 0.825, 0.8, 0.775, 0.75],
        [19.64, 24.91, 31.73, 41.19, 55.10, 76.45, 110.4, 165.9, 259.4, 422.1],
        [0.953, 0.910, 0.868, 0.826, 0.785, 0.746, 0.707, 0.707, 0.705, 0.684],
        strict=True,
    )),
)  # fmt: skip
def test_pole_table(radius, trace, achieved):
    report = design("car", {**PAPER, "design.pole_radius": radius}).report()
    assert report["trace_bound"] == pytest.approx(trace, rel=5e-4)
    assert report["spectral_radius"] == pytest.approx(achieved, abs=1e-3)


@pytest.mark.parametrize(
    ("ratio", "trace", "radius"),
    list(zip(
        [10, 5, 3, 2, 1.5, 1.3, 1.2, 1.1, 1.05, 1.01],
        [18.71, 19.12, 19.99, 21.40, 23.08, 24.25, 25.04, 26.10, 27.63, 34.65],
        [0.961, 0.957, 0.949, 0.936, 0.921, 0.911, 0.905, 0.897, 0.892, 0.815],
        strict=True,
    )),
)  # fmt: skip
def test_l2_table(ratio, trace, radius):
    report = design("car", {**PAPER, **L2, "design.l2_gain": ratio * GAMMA_OPT}).report()
    assert report["trace_bound"] == pytest.approx(trace, rel=5e-4)
    assert report["spectral_radius"] == pytest.approx(radius, abs=1e-3)


def test_minimum_l2_design():
    report = design("car", {**L2, "design.objective": "l2"}).report()
    assert report["l2_gain"] == pytest.approx(GAMMA_OPT, abs=5e-5)
    assert report["gains"][0][0][0] == pytest.approx(1.0, abs=1e-3)


@pytest.mark.parametrize(
    ("goal", "best_known"),
    [
        ({"design.pole_radius": 0.975}, 18.07),
        ({"design.pole_radius": 0.95}, 18.38),
        ({"design.pole_radius": 0.9}, 20.23),
        ({"design.pole_radius": 0.85}, np.inf),
        ({"design.pole_radius": 0.75}, np.inf),
        ({"design.l2_gain": 1.5321}, 18.07),
        ({"design.l2_gain": 1.2257}, 18.34),
        ({"design.l2_gain": 1.1235}, 19.05),
        ({"design.l2_gain": 1.1, "design.pole_radius": 0.92}, np.inf),
    ],
)
@pytest.mark.slow
def test_refinement_is_cheaper_and_truly_meets_the_constraints(goal, best_known):
    refined = design("car", {**L2, **goal})
    car = (reference.CAR_A, reference.CAR_Q, reference.CAR_C, reference.CAR_R)
    radius, trace, l2 = reference.closed_loop_figures(*car, refined.gains, 0.1**0.5 * np.eye(3))
    assert radius <= goal.get("design.pole_radius", 1) + 1e-6
    assert l2 <= goal.get("design.l2_gain", np.inf) + 1e-6
    assert trace <= 1.005 * best_known
    assert trace < design("car", {**L2, **goal, **PAPER}).report()["trace"]
    report = refined.report()
    figures = (report["spectral_radius"], report["trace"], report["l2_gain"])
    assert figures == pytest.approx((radius, trace, l2), rel=1e-4)


def test_monte_carlo_table(mrkf):
    result = json.loads(mrkf("simulate", "car", "--json")[1])
    # Three standard errors of the difference of two means of 500 runs, from the paper's spreads.
    tolerances = 3 * np.sqrt(2 / 500) * np.array([0.919 - 0.317, 0.490 - 0.372, 1.380 - 0.889]) / 4
    assert (
        np.abs(np.subtract(list(result["rmse"].values()), [0.561, 0.431, 1.125])) < tolerances
    ).all()
    assert result["filtered_rmse"]["velocity"] == pytest.approx(0.255, abs=0.004)
