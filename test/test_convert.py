"""`mrkf convert`."""

import os
import subprocess
import sys

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support.bags import write_bag
from support.common import ROOT
from support.scenario import Drive

from mrkf_ros import MrkfError, load_config
from mrkf_ros.conversion.convert import convert

DUAL = ROOT / "test/data/dual_ekf.yaml"
STATES = [
    "x",
    "y",
    "z",
    "roll",
    "pitch",
    "yaw",
    "vx",
    "vy",
    "vz",
    "vroll",
    "vpitch",
    "vyaw",
    "ax",
    "ay",
    "az",
]


def mask(names):
    return [state in names.split() for state in STATES]


def converted(folder, *contents):
    paths = [folder / f"{index}.yaml" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_text(yaml.safe_dump(content))
    text, notes = convert(paths)
    (folder / "ours.yaml").write_text(text, "utf-8")
    return load_config(folder / "ours.yaml"), "\n".join(notes)


def measures(config):
    return {s.source.topic: [kind.name for kind in s.source.kinds] for s in config.sensors}


def test_two_filters_and_navsat_become_one_node(mrkf, tmp_path):
    code, output, _ = mrkf("convert", DUAL, "-o", tmp_path / "my.yaml")
    config = load_config(tmp_path / "my.yaml")
    assert code == 0
    assert measures(config) == {
        "gps/fix": ["position"],
        "base/odom": ["speed", "yaw_rate"],
        "imu": ["heading"],
    }
    expected = {
        "base_link_frame": "chassis",
        "publish_rate": 50,
        "odom_source": "own",
        "zero_altitude": True,
    }
    assert {key: config[key] for key in expected} == expected
    assert config["sensors.imu.heading_offset"] == pytest.approx(0.15)
    for lost in (
        "ax",
        "imu0_queue_size",
        "process_noise_covariance",
        "my_own_flag: no counterpart",
    ):
        assert lost in output
    assert mrkf("convert", DUAL)[1] == (tmp_path / "my.yaml").read_text()
    assert mrkf("convert", DUAL, "-o", DUAL)[0] == 2


def test_one_filter_of_ros_1_with_navsat_in_a_file_of_its_own(tmp_path):
    ekf = {"world_frame": "map", "twist0": "<ns>/wheels", "twist0_config": mask("vx")}
    ekf |= {"imu0": "imu", "imu0_config": mask("yaw"), "imu0_differential": True}
    ekf |= {"pose0": "slam", "pose0_config": mask("x y yaw"), "publish_tf": False}
    rates = {"wheels": ["speed"], "imu": ["gyro"]}
    assert measures(converted(tmp_path, ekf)[0]) == {**rates, "slam": ["position", "heading"]}
    ekf |= {"odom0": "odometry/gps", "odom0_config": mask("x y")}
    config, notes = converted(tmp_path, ekf, {"wait_for_datum": True, "datum": [48.0, 11.0, 0.5]})
    assert measures(config) == {**rates, "gps/fix": ["position"], "slam": ["position", "heading"]}
    assert (config["datum"], config["publish_tf"]) == ((48, 11), False)
    assert "heading of 0.5 is not used" in notes


def test_a_local_filter_gets_no_receiver(tmp_path):
    node = {"odom0": "odom", "odom0_config": mask("x y yaw"), "odd\nkey: 1": 2}
    config, notes = converted(tmp_path, {"/**": {"ekf": {"ros__parameters": node}}})
    assert measures(config) == {"odom": ["speed", "yaw_rate"]}
    assert (config.is_local, config["sensors.wheel.differential"]) == (True, True)
    assert "x, y, yaw is not fused as a pose, but through its increments" in notes


GYRO, WHEELS = ("imu0", "imu", "vyaw"), ("odom0", "odom", "vx")


def inputs(*each, **more):
    node = {label: topic for label, topic, _ in each} | {"two_d_mode": True} | more
    return node | {f"{label}_config": mask(names) for label, _, names in each if names is not None}


@pytest.mark.parametrize(
    ("node", "expected", "words"),
    [
        (
            inputs(("odom0", "odom/unfiltered", "vx"), ("imu0", "imu/data_filtered", "vyaw")),
            {"odom/unfiltered": ["speed"], "imu/data_filtered": ["gyro"]},
            "",
        ),
        (inputs(WHEELS, ("imu0", "imu", "vpitch")), None, "vpitch is taken for base_link's vyaw"),
        (inputs(("twist0", "odom", "vz"), GYRO), None, "vz is taken for base_link's vx"),
        (inputs(WHEELS, GYRO, ("odom2", "vo", "vx")), None, "without odom1, it was never read"),
        (inputs(WHEELS, GYRO, ("pose0", "vo", None)), None, "pose0_config selects nothing"),
        (inputs(WHEELS, ("imu0", "imu", "roll vyaw"), two_d_mode=False), None, "roll is not fused"),
        (inputs(WHEELS, ("imu0", "imu", "yaw"), imu0_differential=True), None, "its increments"),
        (
            inputs(WHEELS, GYRO, ("odom1", "beacons", "x y")),
            {"odom": ["speed"], "imu": ["gyro"], "beacons": ["position"]},
            "",
        ),
    ],
)
def test_masks_mean_what_they_did(tmp_path, node, expected, words):
    config, notes = converted(tmp_path, node)
    assert measures(config) == (expected or {"odom": ["speed"], "imu": ["gyro"]})
    assert (words in notes, config.is_local) == (True, True)


@pytest.mark.parametrize(("is_relative", "offset"), [(False, 0), (True, None)])
def test_an_imus_yaw_is_absolute_or_relative(tmp_path, is_relative, offset):
    node = inputs(WHEELS, ("imu0", "imu", "yaw"), imu0_relative=is_relative)
    assert converted(tmp_path, node)[0]["sensors.imu.heading_offset"] == offset


def test_rates_come_from_a_bag(mrkf, tmp_path):
    node = inputs(("odom0", "wheel/odometry", "vx"), ("imu0", "elsewhere", "vyaw"))
    (tmp_path / "ekf.yaml").write_text(yaml.safe_dump(node))
    bag, ours = write_bag(tmp_path / "bag", Drive("vehicle", 5).samples), tmp_path / "my.yaml"
    assert (
        "too few messages on elsewhere"
        in mrkf("convert", tmp_path / "ekf.yaml", "--bag", bag, "-o", ours)[1]
    )
    config = load_config(ours)
    assert (config["sensors.wheel.rate"], config["sensors.wheel.guessed"]) == (10, None)
    assert config["sensors.imu.guessed"] == ("rate",)


def test_its_file_given_as_ours_points_to_convert(mrkf):
    assert f"mrkf convert {DUAL}" in mrkf("design", DUAL)[2]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"a": {"ros__parameters": {"dt": 1}}}, "no input such as odom0"),
        ({"odom0": "odom", "odom0_config": [True]}, "odom0_config needs 15"),
        ({"odom0": "odom", "odom0_config": mask("vx vyaw"), "frequency": "x"}, "frequency is 'x'"),
        ({"odom0": "no topic", "odom0_config": mask("vx vyaw")}, "topic is 'no topic'"),
        ({"imu0": "imu", "imu0_config": mask("yaw ax")}, "lacks a speed"),
    ],
)
def test_bad_input_names_the_file(tmp_path, content, words):
    with pytest.raises(MrkfError, match=rf"0\.yaml.*{words}"):
        converted(tmp_path, content)


@given(
    st.dictionaries(
        st.sampled_from(["odom0", "odom1", "imu0", "imu1", "pose0", "twist0"]),
        st.tuples(st.lists(st.booleans(), min_size=15, max_size=15), st.booleans()),
        min_size=1,
    ),
    st.sampled_from(["map", "odom"]),
)
def test_any_masks_give_a_config_or_say_what_it_lacks(tmp_path_factory, inputs, world):
    node = {"world_frame": world}
    for name, (flags, differential) in inputs.items():
        node |= {name: name, f"{name}_config": flags, f"{name}_differential": differential}
    try:
        config, notes = converted(tmp_path_factory.mktemp("any"), node)
    except MrkfError as error:
        used, notes = {}, str(error)
    else:
        used = measures(config)
    assert set(used) <= set(inputs)
    assert all(name in used or name in notes for name in inputs) if used else "lacks a" in notes


def test_nothing_is_fused_twice_or_from_a_node_that_is_gone(tmp_path):
    near = {"odom0": "/odom", "odom0_config": mask("vx")}
    far = {"world_frame": "map", "odom0": "odom", "odom0_config": mask("vyaw"), "publish_tf": False}
    far |= {"odom1": "odometry/local", "odom1_config": mask("vx")}
    far |= {"odom2": "odometry/fix", "odom2_config": mask("x y")}
    far |= {"pose0": "amcl_pose", "pose0_config": mask("x y yaw")}
    config, notes = converted(tmp_path, near, far, {"zero_altitude": True})
    poses = {"gps/fix": ["position"], "amcl_pose": ["position", "heading"]}
    assert measures(config) == {**poses, "odom": ["speed", "yaw_rate"]}
    for words in ("odometry/local is taken for", "publish_tf"):
        assert words in notes


def test_an_ascii_locale_prints_the_same_config(mrkf):
    program = "import sys; from mrkf_ros.cli.main import main; sys.exit(main())"
    printed = subprocess.check_output(
        [sys.executable, "-c", program, "convert", DUAL],
        cwd=ROOT,
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert not printed.isascii()
    assert printed.decode() == mrkf("convert", DUAL)[1]
