import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import reference
from support.common import design, linear_config

from mrkf_ros import MrkfError, design_filter, load_config
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.periodic import spectral_radius

CAR_SENSORS = [([1, 0, 0], 1.0, 10, 0), ([0, 1, 0], 0.1, 1, 0)]


def assert_matches_riccati(A, Q, sensors, changes=None):
    made = design_filter(linear_config(A, Q, sensors, changes))
    expected = reference.riccati_gains(
        np.array(A), np.array(Q), *reference.stacked(sensors, made.period)
    )
    np.testing.assert_allclose(made.gains, expected, atol=2e-4 * max(1, np.abs(expected).max()))


@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 3))
@pytest.mark.slow
def test_random_models_agree_with_the_riccati_recursion(seed, n, count):
    rng = np.random.default_rng(seed)
    A, root = rng.normal(size=(2, n, n))
    A *= rng.uniform(0.5, 1.15) / np.abs(np.linalg.eigvals(A)).max()
    sensors = []
    for rows, every in zip(rng.integers(1, 3, count), rng.integers(1, 5, count), strict=True):
        noise = rng.normal(size=(rows, rows))
        R = noise @ noise.T + 0.1 * np.eye(rows)
        sensors.append((rng.normal(size=(rows, n)), R, int(every), int(rng.integers(every))))
    assert_matches_riccati(A, root @ root.T + 0.01 * np.eye(n), sensors)


@pytest.mark.parametrize("solver", ["clarabel", "scs"])
@pytest.mark.parametrize(
    ("A", "Q", "sensors"),
    [
        pytest.param(reference.CAR_A, reference.CAR_Q, [([1, 0, 0], 1.0, 5, 2)], id="empty slots"),
        pytest.param(reference.CAR_A, np.diag([0, 0, 0.5]), CAR_SENSORS, id="semidefinite Q"),
        pytest.param(
            [[1, 0.1], [0, 0.5]], np.diag([1, 0]), [([1, 1], 1.0, 2, 0)], id="state without noise"
        ),
        pytest.param([[1.2]], [[0]], [([1], 1.0, 2, 0)], id="unstable without noise"),
        pytest.param([[1, 1], [0, 0]], np.eye(2), [([1, 0], 1.0, 3, 0)], id="singular A"),
        pytest.param([[0, 1], [0, 0]], np.eye(2), [([1, 0], 1.0, 3, 0)], id="nilpotent A"),
        pytest.param([[1.3, 1], [0, 1.1]], np.eye(2), [([1, 0], 1.0, 8, 0)], id="unstable A"),
        pytest.param([[1, 0], [0, 0.9]], np.eye(2), [([1, 0], 1.0, 2, 0)], id="unseen but stable"),
        pytest.param([[1, 0.1], [0, 1]], np.eye(2), [([1, 0], 1e-8, 2, 0)], id="precise sensor"),
    ],
)
def test_awkward_models(A, Q, sensors, solver):
    assert_matches_riccati(A, Q, sensors, {"design.solver": solver})


def test_a_constant_with_no_noise_still_gets_a_stable_filter():
    config = linear_config([[1, 0.1], [0, 1]], np.diag([0.1, 0]), [([1, 0], 1.0, 5, 0)])
    assert 0.99 < design_filter(config).report()["spectral_radius"] < 1


@pytest.mark.parametrize("changes", [{}, {"design.solver": "scs"}, {"design.pole_radius": 0.9}])
def test_units_do_not_matter(changes):
    T = np.diag([1e3, 1.0, 1e-3])
    A, Q = T @ reference.CAR_A @ np.linalg.inv(T), T @ reference.CAR_Q @ T
    sensors = [([1e-3, 0, 0], 1.0, 10, 0), CAR_SENSORS[1]]
    scaled = design_filter(
        linear_config(A, Q, sensors, {**changes, "design.weights": [1e-3, 1, 1e3]})
    )
    np.testing.assert_allclose(
        np.linalg.inv(T) @ scaled.gains, design("car", changes).gains, atol=2e-3
    )


def test_agrees_with_the_dense_cyclic_lmi():
    sensors = [([1, 0, 0], 1.0, 3, 1), ([0, 1, 0], 0.1, 1, 0)]
    made = design_filter(linear_config(reference.CAR_A, reference.CAR_Q, sensors))
    trace, gains = reference.dense_lmi(
        reference.CAR_A, reference.CAR_Q, *reference.stacked(sensors, 3)
    )
    assert made.report()["trace_bound"] == pytest.approx(trace, rel=1e-5)
    np.testing.assert_allclose(made.gains, gains, atol=5e-4)


def test_an_undetectable_model_names_the_unseen_states():
    with pytest.raises(MrkfError, match="no sensor sees position, and"):
        design_filter(load_config("car", {"sensors.names": ["wheel"]}))


def test_a_rate_that_aliases_a_mode_is_undetectable():
    quarter_turn = [[0, 1], [-1, 0]]
    with pytest.raises(MrkfError, match="not detectable"):
        design_filter(linear_config(quarter_turn, np.eye(2), [([1, 0], 1.0, 2, 0)]))
    assert_matches_riccati(quarter_turn, np.eye(2), [([1, 0], 1.0, 3, 0)])


@pytest.mark.parametrize(
    ("name", "asked", "nearest", "more"),
    [
        ("design.l2_gain", 1.0, 1.0214, {"design.l2_output": 0.1**0.5}),
        ("design.pole_radius", 0.6, 0.8, {"model.A": "1 0.1 0; 0 1 0; 0 0 0.8"}),
    ],
)
@pytest.mark.slow
def test_an_infeasible_request_offers_a_value_that_works(name, asked, nearest, more):
    with pytest.raises(MrkfError, match=f"{name} {asked:g} cannot be met") as refusal:
        design_filter(load_config("car", {**more, name: asked}))
    offered = float(re.search(r"that works is ([\d.]+)\.$", str(refusal.value))[1])
    assert offered == pytest.approx(nearest, rel=0.01)
    assert design("car", {**more, name: offered}).report()["constraints"][0]["achieved"] <= offered


def test_the_l2_scale_rescues_a_large_output():
    goal = {"design.l2_gain": 4.0, "design.refine": False}
    with pytest.raises(MrkfError, match=r"design\.l2_scale 1"):
        design_filter(load_config("car", {**goal, "design.l2_scale": 1}))
    scaled = design("car", {**goal, "design.l2_scale": 0.1**0.5})
    same = design("car", {**goal, "design.l2_gain": 4 * 0.1**0.5, "design.l2_output": 0.1**0.5})
    np.testing.assert_allclose(scaled.gains, same.gains, atol=1e-3)
    assert design("car", goal).report()["l2_gain"] <= 4


@pytest.mark.slow
def test_weights_favour_a_state_under_constraints():
    plain = design("car", {"design.pole_radius": 0.85}).report()["predicted_rmse"]
    weighted = design("car", {"design.pole_radius": 0.85, "design.weights": [30, 1, 1]})
    assert weighted.report()["predicted_rmse"]["position"] < plain["position"]


def test_refinement_is_deterministic():
    config = load_config("car", {"design.pole_radius": 0.9})
    np.testing.assert_array_equal(design_filter(config).gains, design_filter(config).gains)


@pytest.mark.parametrize(
    ("factor", "goal", "failure"),
    [
        (0, {}, "does not decay"),
        (5, {}, "does not decay"),
        (1, {"design.pole_radius": 0.9}, "pole_radius"),
        (1, {"design.l2_gain": 4}, "l2_gain"),
    ],
)
def test_the_check_refuses_bad_gains(factor, goal, failure):
    good = design("car").typical.certificate
    assert (
        failure in Certificate(good.system, load_config("car", goal).goal, factor * good.L).failure
    )


def test_the_radius_of_a_long_frame_does_not_underflow():
    assert spectral_radius(np.tile([[0.1, 1], [0, 0.05]], (1001, 1, 1))) == pytest.approx(0.1)


@pytest.mark.slow
def test_the_vehicle_is_stable_anywhere_in_its_envelope():
    made, rng = design("vehicle"), np.random.default_rng(0)
    for band in made.bands:
        certificate, envelope = band.certificate, band.envelope
        assert envelope.yaw_rate >= 0.25
        error = rng.normal(size=10)
        for k in list(range(made.period)) * 30:
            speed, turn = (
                rng.uniform(*envelope.speeds),
                0.1 * envelope.yaw_rate * rng.choice([-1, 0.3, 1]),
            )
            A = made.config.model.error_model.transition(speed, 0.0, np.cos(turn), np.sin(turn))[0]
            after = (A - certificate.L[k] @ certificate.system.C_k[k]) @ error
            assert after @ envelope.X[(k + 1) % made.period] @ after < error @ envelope.X[k] @ error
            error = after


def test_vehicle_noise_does_not_depend_on_dt():
    one_band = {"model.min_speed": 10, "model.max_speed": 11, "sensors.wheel.rate": 20}
    coarse, fine = (
        design("vehicle", {**one_band, "dt": dt}).report()["filtered_rmse"] for dt in (0.2, 0.05)
    )
    for state in ("along_track", "cross_track", "heading", "wheel_scale", "gyro_bias"):
        assert coarse[state] == pytest.approx(fine[state], rel=0.03)
