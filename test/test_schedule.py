"""Uneven slots, and what each sensor is worth."""

from itertools import takewhile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import reference
from support.common import NS, design, flags

from mrkf_ros import Measurement, MrkfError, load_config, load_design, save_design
from mrkf_ros.fusion.engine import Engine
from mrkf_ros.simulation.monte_carlo import route_trials
from mrkf_ros.simulation.sensors import simulate

UNEVEN = {"sensors.gps.slots": [0, 1, 5], "sensors.gps.rate": 3}


def test_uneven_slots_get_the_kalman_gains():
    made, r = design("car", {**UNEVEN, "sensors.gps.offset": 2}), reference
    present = np.array([[k in (2, 3, 7), True] for k in range(10)])
    expected = r.riccati_gains(r.CAR_A, r.CAR_Q, r.CAR_C, r.CAR_R, present)
    np.testing.assert_allclose(made.gains, expected, atol=1e-4)


def test_the_frame_holds_whole_cycles():
    changes = {"sensors.wheel.slots": [0, 1], "sensors.wheel.rate": 3.33}
    schedule = load_config("car", changes).schedule
    assert schedule.period == 30
    assert schedule.slots == ((0, 10, 20), (0, 1, 6, 7, 12, 13, 18, 19, 24, 25))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"sensors.gps.slots": [0, 1, 15], "sensors.gps.rate": 3},
            "16 or more whole steps.*1.875 for 16",
        ),
        (
            {"sensors.gps.slots": [0, 1], "sensors.gps.rate": 3},
            "repeat every 6.667 steps.*2.857 for 7",
        ),
        ({"sensors.gps.slots": [1, 1]}, "distinct steps"),
        ({"sensors.gps.slots": [-1]}, "distinct steps"),
        ({"sensors.gps.slots": [0.5]}, "whole numbers"),
        ({"sensors.gps.slots": [0, 7], "sensors.gps.rate": 0.001}, "limit is 2000"),
        ({**UNEVEN, "sensors.gps.guessed": "rate"}, "rate that is known"),
    ],
)
def test_slots_that_do_not_fit_are_refused(changes, words):
    with pytest.raises(MrkfError, match=words):
        load_config("car", changes)


def test_a_saved_design_is_for_its_own_slots(tmp_path):
    save_design(design("car", {"sensors.gps.rate": 3}), tmp_path / "even.json")
    save_design(design("car", UNEVEN), tmp_path / "uneven.json")
    assert load_design(tmp_path / "uneven.json", load_config("car", UNEVEN)).period == 10
    for name in ("even", "uneven"):
        other = load_config("car", {**UNEVEN, "sensors.gps.slots": [0, 2, 5]})
        with pytest.raises(MrkfError, match=r"gps\.slots was"):
            load_design(tmp_path / f"{name}.json", other)


@settings(max_examples=25)
@given(
    st.sets(st.integers(0, 9), min_size=2, max_size=6),
    st.sampled_from([("gps", 10), ("wheel", 1), ("wheel", 2), ("wheel", 0.5)]),
    st.integers(0, 19),
)
@pytest.mark.slow
def test_the_frame_finds_the_pattern_wherever_the_recording_starts(slots, other, start):
    name, key = other[0], "sensors.wheel" if other[0] == "gps" else "sensors.gps"
    changes = {f"sensors.{name}.slots": sorted(slots), f"sensors.{name}.rate": len(slots)}
    made = design("car", {**changes, f"{key}.rate": other[1], "simulator.jitter": 0.005})
    items = (item for _, item in takewhile(lambda e: e[0] < 40 * NS, simulate(made.config, 1)))
    samples = [
        s for s in items if isinstance(s, Measurement) and s.stamp_ns > (start - 0.5) * NS / 10
    ]
    steps = []
    list(Engine(made, observer=steps.append).run_through(samples))
    assert all(step.readings.on_schedule for step in steps[100:-5])
    assert np.mean([step.outcome.periodic for step in steps[200:]]) > 0.95


@pytest.mark.slow
def test_a_vehicle_drives_on_uneven_fixes():
    made = design("vehicle", {**UNEVEN, "model.min_speed": 3, "model.max_speed": 14})
    trials = route_trials(made, [0, 1], steps=1200, discard=150)
    assert not trials.faults
    assert trials.coverage > 0.85
    assert trials.periodic_share > 0.3
    assert trials.position_rmse < 1.05 * trials.full_rmse


@pytest.mark.parametrize(
    ("name", "left_out", "kept"),
    [("car", "wheel", "gps"), ("oven", "probe", "pyrometer"), ("oven", "pyrometer", "probe")],
)
def test_a_sensors_worth_is_the_design_without_it(name, left_out, kept):
    worth = {row["without"]: row["filtered_rmse"] for row in design(name).report()["sensor_worth"]}
    for key, changes in ((None, {}), (left_out, {"sensors.names": [kept]})):
        assert worth[key] == pytest.approx(design(name, changes).report()["filtered_rmse"], 1e-4)


@pytest.mark.parametrize("start", range(10))
def test_finding_the_pattern_counts_no_sample_as_missed(start):
    engine = Engine(design("car", UNEVEN))
    for k in range(start, 100):
        for name in ("wheel", "gps")[: 1 + (k % 10 in (0, 1, 5) and k != 61)]:
            engine.add(Measurement(name, k * NS // 10, (0.0,)))
    engine.finish()
    assert engine.health.sensors["gps"].counts == {"missed": 1}


@pytest.mark.parametrize(
    ("true", "rate"), [([0, 5], 2), ([0, 4, 5], 3), ([0, 1, 5, 7], 4)], ids=str
)
def test_the_report_says_that_a_sensor_does_not_keep_to_its_slots(mrkf, tmp_path, true, rate):
    changes = flags({"sensors.gps.slots": true, "sensors.gps.rate": rate})
    mrkf("simulate", "car", *changes, "-o", bag := tmp_path / "car.mcap", "--steps", 600)
    words = ["--config", "car", *flags(UNEVEN), "--report", tmp_path / "r.html"]
    text = mrkf("replay", bag, *words)[1]
    assert "gps does not keep to sensors.gps.slots [0, 1, 5]" in text
    assert f"with sensors.gps.rate: {rate}\n" in text


def test_design_names_the_sensor_that_the_model_cannot_do_without(mrkf):
    text = mrkf("design", "car", *flags(UNEVEN))[1]
    assert "without gps: the model is undetectable. Nothing bounds the error of position." in text
    assert "gps     0, 1, 5 (repeats every 1 s)" in text


def test_the_report_notices_slots_that_are_wrong(mrkf, tmp_path):
    mrkf("simulate", "car", *flags(UNEVEN), "-o", bag := tmp_path / "car.mcap", "--steps", 600)
    for slots, is_advised in (([0, 1, 5], False), ([0, 3, 6], True)):
        changes = flags({**UNEVEN, "sensors.gps.slots": slots})
        text = mrkf("replay", bag, "--config", "car", *changes, "--report", tmp_path / "r.html")[1]
        assert ("sensors.gps.slots" in text) == is_advised
