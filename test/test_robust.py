"""An uncertain A: the design against dense cyclic matrices, and the estimator against the truth."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag, expm, solve_discrete_lyapunov
from support import reference
from support.common import NS, design, flags, linear_config, read_csv, rms

from mrkf_ros import (
    Estimator,
    Measurement,
    MrkfError,
    design_filter,
    load_config,
    load_design,
    save_design,
)
from mrkf_ros.arrays import upper_bound
from mrkf_ros.design import storage
from mrkf_ros.fusion.engine import Engine

CAR = {"model.A_corners": "1 0.1 0.005; 0 1 0.1; 0 0 0.6 | 1 0.1 0.005; 0 1 0.1; 0 0 0.97"}
OVEN = {
    "model.A_corners": "0.99 0.01 0; 0.05 0.92 0; 0 0 0.999 | 0.96 0.04 0; 0.05 0.88 0; 0 0 0.999"
}


def car_A(a33):
    return reference.CAR_A + np.diag([0, 0, a33 - 0.8])


def true_trace(A, A_0, Q, C, R, L, driving):
    """The error's trace over a frame. `driving` are the states that A - A_0 acts on."""
    n, m, pick = len(A), len(driving), np.eye(len(A))[driving]
    top = np.hstack([pick @ A @ pick.T, np.zeros((m, n))])
    F = reference.cyclic(
        [np.vstack([top, np.hstack([(A - A_0) @ pick.T, A_0 - K @ C])]) for K in L]
    )
    G = reference.cyclic([np.block([[pick, np.zeros((m, len(C)))], [np.eye(n), -K]]) for K in L])
    P = solve_discrete_lyapunov(F, G @ block_diag(*[Q, R] * len(L)) @ G.T)
    return P.diagonal().reshape(len(L), -1)[:, m:].sum()


def car_trace(L, a33):
    r = reference
    return true_trace(car_A(a33), r.CAR_A, r.CAR_Q, r.CAR_C, r.CAR_R, L, [2])


def car_drive(a33_at, push, steps, seed=0):
    rng, x, truth, samples = np.random.default_rng(seed), np.array([50.0, 5, 0]), [], []
    for k in range(steps):
        y, now = x[:2] + np.sqrt([1, 0.1]) * rng.standard_normal(2), k * NS // 10
        samples += [Measurement("input", now, (push,))]
        samples += [Measurement("gps", now, (y[0],))] * (k % 10 == 0)
        samples += [Measurement("wheel", now, (y[1],))]
        truth.append(x)
        noise = np.sqrt(reference.CAR_Q) @ rng.standard_normal(3)
        x = car_A(a33_at(k)) @ x + reference.CAR_B * push + noise
    return np.array(truth), samples


def normalised(estimates, truth):
    """Each state's RMS error, in stated standard deviations."""
    errors = (np.array([e.state for e in estimates]) - truth) / [e.std for e in estimates]
    return np.sqrt(np.mean(errors[50:] ** 2, axis=0))


def test_the_car_reaches_the_least_worst_trace():
    made = design("car", CAR)
    traces = [car_trace(made.gains, a33) for a33 in np.linspace(0.6, 0.97, 12)]
    assert max(traces) == pytest.approx(40.58, rel=0.002)
    report = made.report()
    assert report["trace"] == pytest.approx(26.25, rel=0.005)
    assert report["robust"]["worst"]["trace"] == pytest.approx(max(traces))
    assert report["robust"]["kalman_worst"]["trace"] == pytest.approx(64.45, abs=0.01)


def test_the_lmis_alone_bound_each_corner():
    made = design("car", {**CAR, "design.refine": False})
    worst = max(car_trace(made.gains, a33) for a33 in (0.6, 0.97))
    assert 40.5 < worst < min(64.45, made.report()["trace_bound"])


@pytest.mark.parametrize("refine", [True, False])
def test_it_combines_with_a_pole_radius(refine):
    made, r = design("car", {**CAR, "design.pole_radius": 0.9, "design.refine": refine}), reference
    radius, *_ = r.closed_loop_figures(r.CAR_A, r.CAR_Q, r.CAR_C, r.CAR_R, made.gains, np.eye(3))
    assert radius <= 0.9
    if refine:
        nominal = design("car", {"design.pole_radius": 0.9})
        assert car_trace(made.gains, 0.97) < 0.7 * car_trace(nominal.gains, 0.97)


def test_the_bound_holds_for_an_A_that_switches():
    made, r = design("car", CAR), reference
    bound = made.report()["robust"]["varying"]["predicted_rmse"]["acceleration"] ** 2
    W, highest = np.vstack([[0, 0, 1], np.eye(3)]), 0.0
    for on, off in [(1, 1), (5, 5), (60, 3), (100, 20)]:
        P = np.zeros((4, 4))
        for k in range(600):
            a33, L = 0.97 if k % (on + off) < on else 0.6, made.gains[k % 10]
            F = block_diag(a33, r.CAR_A - L @ r.CAR_C)
            F[3, 0] = a33 - 0.8
            P = F @ P @ F.T + W @ r.CAR_Q @ W.T + block_diag(0, L @ r.CAR_R @ L.T)
            highest = max(highest, P[3, 3])
    assert 0.5 * bound < highest < bound


def test_a_resonance_is_covered_only_while_it_is_constant(tmp_path):
    def spring(w):
        return expm(0.1 * np.array([[0, 1], [-(w**2), -0.04 * w]]))

    Q, C, R, ends = np.diag([0.001, 0.1]), np.eye(2)[:1], 0.1 * np.eye(1), (spring(5), spring(7.5))
    changes = {"model.A_corners": [A.tolist() for A in ends]}
    config = linear_config(spring(6), Q, [(C, R, 5, 0)], changes)
    save_design(design_filter(config), tmp_path / "d.json")
    made = load_design(tmp_path / "d.json", config)
    mixtures = [ends[0] + share * (ends[1] - ends[0]) for share in np.linspace(0, 1, 200)]
    worst = max(true_trace(A, spring(6), Q, C, R, made.gains, [0, 1]) for A in mixtures)
    assert made.report()["robust"]["worst"]["trace"] == pytest.approx(worst, rel=1e-3)
    assert not made.report()["robust"]["covers_varying_A"]


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_random_hulls_are_never_worse_than_stated_or_than_kalman(seed):
    rng, eye = np.random.default_rng(seed), np.eye(2)
    A, C = rng.normal(size=(2, 2)), rng.normal(size=(1, 2))
    A *= 0.7 / np.linalg.norm(A, 2)
    corners = A + rng.uniform(-0.12, 0.12, (3, 2, 2))
    config = linear_config(A, eye, [(C, [[0.1]], 2, 0)], {"model.A_corners": corners.tolist()})
    made = design_filter(config)
    robust = made.report()["robust"]
    for weights in rng.dirichlet([0.3] * 3, 20):
        trace = true_trace(np.tensordot(weights, corners, 1), A, eye, C, 0.1, made.gains, [0, 1])
        assert trace <= 1.001 * robust["worst"]["trace"]
    assert robust["worst"]["trace"] <= robust["kalman_worst"]["trace"] * (1 + 1e-6)
    assert robust["worst"]["trace"] <= robust["varying"]["trace"]


@given(st.integers(0, 10**6), st.integers(1, 5))
def test_the_upper_bound_is_above_each_covariance(seed, count):
    roots = np.random.default_rng(seed).normal(size=(count, 3, 2))
    covariances, units = roots @ roots.swapaxes(1, 2), np.outer([1e-6, 1, 1e6], [1e-6, 1, 1e6])
    bound = upper_bound(covariances * units) / units
    assert np.linalg.eigvalsh(bound - covariances).min() > -1e-9
    np.testing.assert_allclose(bound, upper_bound(covariances), atol=1e-9)


def test_uncertainty_may_act_on_a_stable_difference_of_drifting_states():
    def exchange(share):
        return [[1 - share, share], [share, 1 - share]]

    changes = {"model.A_corners": [exchange(0.02), exchange(0.2)]}
    config = linear_config(exchange(0.1), np.eye(2), [([[1, 0]], [[1]], 2, 0)], changes)
    robust = design_filter(config).report()["robust"]
    assert robust["worst"]["trace"] < robust["kalman_worst"]["trace"] < np.inf


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("1 0.09 0.005; 0 1 0.1; 0 0 0.8 | 1 0.11 0.005; 0 1 0.1; 0 0 0.8", "acts on velocity, "),
        ("1 0.1 0.005; 0 1 0.1; 0 0 0.6 | 1 0.1 0.005; 0 1 0.1; 0 0 1.02", "1.02 at corner 2"),
        ("1 0.1 0.005; 0 0.5 2; 0 0 0.5 | 1 0.1 0.005; 0 0.5 0; 0 2 0.5", "between the corners"),
        ("1 0.1 0.005; 0 1 0.1; 0 0 0.6 | 1 0; 0 1", "Corner 2 of model.A_corners is 2×2"),
        ("1 0.1 0.005; 0 1 0.1; 0 0 0.6 |", r"with \| only between them"),
        (CAR["model.A_corners"].replace("|", ";"), r"Put \| between"),
        (" | ".join([CAR["model.A_corners"]] * 17), "the limit is 32"),
        ({**CAR, "design.l2_gain": 5}, "does not combine"),
    ],
)
def test_a_hull_that_cannot_serve_is_refused_with_the_reason(changes, words):
    with pytest.raises(MrkfError, match=words):
        load_config("car", {"model.A_corners": changes} if isinstance(changes, str) else changes)


def test_design_and_sweep_tell_the_nominal_A_from_the_worst(mrkf):
    assert design("car", CAR).report()["robust"]["holds_nominal_A"]
    beside = {"model.A_corners": CAR["model.A_corners"].replace("0.6", "0.9")}
    assert "model.A is not between the corners" in mrkf("design", "car", *flags(beside))[1]
    header, row = mrkf("sweep", "car", "sensors.gps.rate", 1, *flags(CAR))[1].splitlines()
    figures = dict(zip(header.split(), map(float, row.split()), strict=True))
    assert figures["rmse_worst_acceleration"] > 1.1 * figures["rmse_acceleration"]


def test_corners_that_equal_A_change_nothing():
    config = load_config("car", {"model.A_corners": "1 0.1 0.005; 0 1 0.1; 0 0 0.8"})
    np.testing.assert_array_equal(design_filter(config).gains, design("car").gains)


def test_a_saved_design_is_checked_again(tmp_path):
    made, path = design("car", CAR), tmp_path / "d.json"
    save_design(made, path)
    assert load_design(path, made.config).report() == made.report()
    with pytest.raises(MrkfError, match="A_corners was"):
        load_design(path, load_config("car"))
    content = json.loads(path.read_text())
    band = content["bands"][0]
    band["covariance_bound"] = np.multiply(band["covariance_bound"], 0.9).tolist()
    content["sha256"] = storage._checksum({k: content[k] for k in ("model", "goal", "bands")})
    path.write_text(json.dumps(content))
    with pytest.raises(MrkfError, match="bound for a varying A does not hold"):
        load_design(path, made.config)
    save_design(design("car"), path)
    with pytest.raises(MrkfError, match="A_corners was None"):
        load_design(path, made.config)


def test_the_stated_bias_of_an_input_is_that_of_a_run_without_noise():
    made, r = design("car", CAR), reference
    x, estimate = np.zeros(3), np.zeros(3)
    errors = []
    for k in range(1000):
        innovation = np.array([k % 10 == 0, 1]) * (x - estimate)[:2]
        errors.append(x - estimate - made.typical.certificate.K[k % 10] @ innovation)
        estimate = r.CAR_A @ estimate + r.CAR_B + made.gains[k % 10] @ innovation
        x = car_A(0.97) @ x + r.CAR_B
    (bias,) = made.report()["robust"]["input_bias"]
    assert list(bias.values()) == pytest.approx(list(map(rms, np.transpose(errors[-10:]))), 1e-4)


@pytest.mark.parametrize("push", [0.0, 0.3, 5.0])
@pytest.mark.parametrize("a33", [0.6, 0.85, 0.97, "switching"])
@pytest.mark.slow
def test_the_published_covariance_is_honest(a33, push):
    true = (lambda k: (0.97, 0.6)[k // 100 % 2]) if a33 == "switching" else lambda _: a33
    truth, samples = car_drive(true, push, 1200)
    estimator = Estimator(design("car", CAR))
    estimates = [e for sample in samples for e in estimator.add(sample)] + estimator.finish()
    sizes = normalised(estimates, truth)
    assert (sizes < 1.15).all()
    assert (sizes > 0.4).all()
    assert sum(own.get("outlier", 0) for own in estimator.counts.values()) <= 2
    assert rms([e.state[0] for e in estimates] - truth[:, 0]) < 0.7
    assert push or estimator.periodic_share > 0.97


def test_the_bias_of_a_declared_A_is_not_taken_for_sensor_noise():
    A, B, Q = np.array([[1, 0.1], [0, 0.97]]), np.array([0, 0.1]), np.array([1e-4, 0.01])
    changes = {"model.A_corners": "1 0.1; 0 0.8 | 1 0.1; 0 0.97", "model.B": B.tolist()}
    motor = linear_config([[1, 0.1], [0, 0.9]], Q, [([1, 0], 0.01, 5, 0)], changes)
    warnings, rng, x = [], np.random.default_rng(0), np.zeros(2)
    estimator = Estimator(design_filter(motor), warnings.append)
    for k in range(1000):
        estimator.add(Measurement("input", k * NS // 10, (1.0,)))
        if not k % 5:
            estimator.add(Measurement("y0", k * NS // 10, (x[0] + rng.normal(0, 0.1),)))
        x = A @ x + B + rng.normal(0, np.sqrt(Q))
    assert estimator.periodic_share > 0.5
    assert not warnings


def test_with_weights_the_worst_cases_are_compared_by_them(mrkf):
    changes = {**CAR, "design.weights": [10, 1, 1]}
    robust = design("car", changes).report()["robust"]
    worst, kalman = (robust[key]["weighted_trace"] for key in ("worst", "kalman_worst"))
    assert robust["worst"]["trace"] < worst < kalman
    assert f"{worst:.4g}" in mrkf("design", "car", *flags(changes))[1].split("design.weights")[1]


def test_a_retune_goes_to_robust_gains_and_back():
    truth, samples = car_drive(lambda _: 0.97, 0.0, 1500)
    engine, estimates = Engine(design("car")), []
    for part, changes in zip(np.array_split(range(len(samples)), 3), (CAR, {}, CAR), strict=True):
        engine.retune(design("car", changes))
        estimates += [e for index in part for e in engine.add(samples[index])]
    estimates += engine.finish()
    assert normalised(estimates[500:1000], truth[500:1000])[2] > 1.4
    assert normalised(estimates[1000:], truth[1000:])[2] < 1.15


def test_replay_and_smoothing_stay_honest(mrkf, tmp_path):
    truth, samples = car_drive(lambda _: 0.97, 0.0, 1000)
    (drive := tmp_path / "drive").mkdir()
    for name, column in (("gps", "position"), ("wheel", "velocity")):
        rows = [f"{s.stamp_ns / NS},{s.values[0]}" for s in samples if s.sensor == name]
        (drive / f"{name}.csv").write_text("\n".join([f"t,{column}", *rows]))
    errors, columns = [], {"sensors.gps.columns": "position", "sensors.wheel.columns": "velocity"}
    for more in ([], ["--smooth"]):
        words = ["--config", "car", *flags(CAR | columns), "-o", tmp_path / "out.csv", *more]
        assert mrkf("replay", drive, *words)[0] == 0
        out = read_csv(tmp_path / "out.csv")
        errors.append(error := (out["acceleration"] - truth[:, 2])[50:])
        assert 0.5 < rms(error / out["acceleration_std"][50:]) < 1.15
    assert rms(errors[1]) < rms(errors[0])


@pytest.mark.slow
def test_simulate_confirms_the_bound_on_the_oven(mrkf):
    words = ["oven", *flags(OVEN), "--steps", 2500, "--discard", 500]
    result = json.loads(mrkf("simulate", *words, "--json")[1])
    for key in ("", "filtered_", "noise_", "noise_filtered_"):
        for state, bound in result[f"{key}bound"].items():
            assert result[f"{key}rmse"][state] < 1.01 * bound
            assert result[f"{key}worst_rmse"][state] == pytest.approx(bound, rel=0.04)
    assert result["bound"]["surface"] > 1.1 * result["noise_bound"]["surface"]
    assert "at the worst corner" in mrkf("simulate", "oven", *flags(OVEN), "--runs", 1)[1]
    text = mrkf("design", "oven", *flags(OVEN))[1]
    for words in ("worst A, Kalman gains", "varies in time", "at a steady u of 1"):
        assert words in text
