"""`mrkf convert`."""

import os
import subprocess
import sys

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from support.common import ROOT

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
    config, notes = converted(tmp_path, ekf, {"wait_for_datum": True, "datum": [48.0, 11.0, 0.5]})
    assert measures(config) == {**rates, "gps/fix": ["position"]}
    assert (config["datum"], config["publish_tf"]) == ((48, 11), False)
    assert "heading of 0.5 is not used" in notes


def test_a_local_filter_gets_a_receiver_and_says_so(tmp_path):
    node = {"odom0": "odom", "odom0_config": mask("x y yaw"), "odd\nkey: 1": 2}
    config, notes = converted(tmp_path, {"/**": {"ekf": {"ros__parameters": node}}})
    assert measures(config) == {"gps/fix": ["position"], "odom": ["speed", "yaw_rate"]}
    assert "receiver that mrkf_ros needs is added" in notes


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ({"a": {"ros__parameters": {"dt": 1}}}, "no input such as odom0"),
        ({"odom0": "odom", "odom0_config": [True]}, "odom0_config needs 15"),
        ({"odom0": "odom", "odom0_config": mask("vx"), "frequency": "fast"}, "frequency is 'fast'"),
        ({"odom0": "no topic", "odom0_config": mask("vx")}, "topic is 'no topic'"),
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
def test_any_masks_give_a_config(tmp_path_factory, inputs, world):
    node = {"world_frame": world}
    for name, (flags, differential) in inputs.items():
        node |= {name: name, f"{name}_config": flags, f"{name}_differential": differential}
    config, _ = converted(tmp_path_factory.mktemp("any"), node)
    assert any("position" in kinds for kinds in measures(config).values())


def test_nothing_is_fused_twice_or_from_a_node_that_is_gone(tmp_path):
    near = {"odom0": "/odom", "odom0_config": mask("vx")}
    far = {"world_frame": "map", "odom0": "odom", "odom0_config": mask("vyaw"), "publish_tf": False}
    far |= {"odom1": "odometry/local", "odom1_config": mask("vx")}
    far |= {"odom2": "odometry/fix", "odom2_config": mask("x y")}
    far |= {"pose0": "amcl_pose", "pose0_config": mask("x y yaw")}
    config, notes = converted(tmp_path, near, far, {"zero_altitude": True})
    assert measures(config) == {"gps/fix": ["position"], "odom": ["speed", "yaw_rate"]}
    for words in ("odometry/local is taken for", "amcl_pose: x, y, yaw is not", "publish_tf"):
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
