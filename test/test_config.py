import contextlib
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.common import ROOT

from mrkf_ros import MrkfError, load_config
from mrkf_ros.config.building import with_changes
from mrkf_ros.sensors.schedule import make_schedule

CAR = (ROOT / "config/car.yaml").read_text()
CONFIGS = [load_config("car"), load_config("vehicle")]


@pytest.mark.parametrize(
    "content",
    [
        CAR.encode("utf-8-sig"),
        CAR.encode("utf-16"),
        CAR.replace("\n", "\r\n").encode(),
        ("# Größe\n" + CAR).encode("cp1252"),
        CAR.replace("0.01,", "1e-2,").replace("rate: 10.0", "rate: 10").encode(),
        CAR.replace("/**", "/rover/my_filter").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, content):
    (tmp_path / "c.yaml").write_bytes(content)
    assert load_config(tmp_path / "c.yaml").values == load_config("car").values


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("dt: 0.1", "ros__parameters"),
        ("", "ros__parameters"),
        (CAR.replace("    dt", "\tdt"), "line 4"),
        (CAR + "    dt: 0.2\n", "dt is given twice"),
        (CAR.replace("dt: 0.1", "dt: 0,1"), "dt is '0,1'"),
    ],
)
def test_bad_files_name_the_cause(tmp_path, content, cause):
    (tmp_path / "c.yaml").write_text(content)
    with pytest.raises(MrkfError, match=f"c.yaml.*{cause}"):
        load_config(tmp_path / "c.yaml")


@pytest.mark.parametrize(
    "Q",
    [
        "0.01 0 0; 0 0.1 0; 0 0 0.5",
        "0.01, 0.1, 0.5",
        [0.01, 0, 0, 0, 0.1, 0, 0, 0, 0.5],
        np.diag([0.01, 0.1, 0.5]),
    ],
)
def test_ways_to_write_a_matrix(Q):
    np.testing.assert_array_equal(
        load_config("car", {"model.Q": Q}).model.Q, np.diag([0.01, 0.1, 0.5])
    )


@pytest.mark.parametrize(
    ("name", "key", "value", "cause"),
    [
        ("car", "sensors.gps.rate", [1, 2], "one finite number"),
        ("car", "sensors.gps.rate", True, "one finite number"),
        ("car", "sensors.gps.rate", 0, "from 1e-06"),
        ("car", "sensors.gps.rat", 1, "Did you mean sensors.gps.rate?"),
        ("car", "sensors.gsp.R", 1, "Did you mean sensors.gps.R?"),
        ("car", "sensors.gps.R", -1, "positive definite"),
        ("car", "sensors.gps.C", "1 0", "3 column"),
        ("car", "sensors.gps.topic", "gps fix", "topic name"),
        ("car", "sensors.names", ["gps", "gps"], "distinct"),
        ("car", "sensors.names", ["gps", "whel"], "Did you mean wheel?"),
        ("vehicle", "sensors.imu.mounting", [90, 0, 0], "radians"),
        ("car", "model.A", "1 0; 0 1", "3 row"),
        ("car", "model.A", "1 0 0; 0 1 0; 0 0 nan", "finite"),
        ("car", "model.Q", "1 2 0; 0 1 0; 0 0 1", "symmetric"),
        ("car", "model.Q", "1 2 0; 2 1 0; 0 0 1", "semidefinite"),
        ("car", "design.solver", "mosek", "clarabel, scs"),
        ("car", "model.heading_noise", 1, "vehicle only"),
        ("car", "datum", [100, 0], "latitude"),
        ("vehicle", "sensors.names", ["wheel"], "position sensor"),
        ("vehicle", "sensors.imu.measures", ["headng"], "Did you mean heading?"),
        ("vehicle", "sensors.imu.measures", ["gyro", "position"], "first"),
        ("vehicle", "sensors.imu.heading_offset", 0.5, "heading sensor only"),
        ("vehicle", "sensors.imu.lever_arm", [1, 0], "position or"),
        ("vehicle", "world_frame", "earth", "must equal map_frame"),
    ],
)
def test_bad_values_are_refused_by_name(name, key, value, cause):
    with pytest.raises(MrkfError) as refusal:
        load_config(name, {key: value})
    assert key in str(refusal.value)
    assert cause in str(refusal.value)


SCALARS = st.one_of(
    st.floats(), st.integers(-5, 5), st.booleans(), st.text("01.;, e-x", max_size=8)
)


@settings(max_examples=500)
@given(st.sampled_from(CONFIGS), st.data(), st.one_of(SCALARS, st.lists(SCALARS, max_size=4)))
def test_any_value_is_refused_or_gives_a_config_that_rebuilds(config, data, value):
    key = data.draw(st.sampled_from(sorted(config.values)))
    changed = config
    with contextlib.suppress(MrkfError):
        changed = with_changes(config, {key: value})
    assert with_changes(changed, {}).values == changed.values


def test_rates_need_not_divide_the_step():
    schedule = make_schedule(0.1, {"a": (4, 1), "b": (30, 0)}, 100)
    assert (schedule.period, schedule.slots[0], schedule.samples, schedule.notes) == (
        5,
        (1, 4),
        (1, 3),
        (),
    )


def test_an_awkward_rate_is_rounded_and_says_so():
    schedule = make_schedule(0.1, {"gps": (1, 0), "wheel": (4.85, 0)}, 2000)
    assert (schedule.period, schedule.notes) == (10, ("wheel: 4.85 Hz is rounded to 5 Hz",))


@given(st.floats(1e-5, 3e-3), st.floats(1e-4, 20))
def test_too_long_a_frame_is_refused_with_rates_that_fit(gps, wheel):
    rates = {"sensors.gps.rate": gps, "sensors.wheel.rate": wheel}
    with pytest.raises(MrkfError, match="limit of 2000") as refusal:
        load_config("car", rates)
    offered = dict(re.findall(r"(sensors\.\w+\.rate): ([\d.e-]*\d)", str(refusal.value)))
    assert load_config("car", {**rates, **offered}).schedule.period <= 2000
