import json
import subprocess
import sys

import numpy as np
import pytest
from support.common import ROOT, design, saved

from mrkf_ros import MrkfError, load_config, load_design
from mrkf_ros.design.storage import _checksum
from mrkf_ros.design.worker import DesignProcess


@pytest.mark.parametrize(
    ("name", "changes"), [("car", {"design.pole_radius": 0.9}), ("vehicle", {})]
)
def test_round_trip(tmp_path, name, changes):
    path = saved(tmp_path, name, changes)["design.file"]
    assert load_design(path, load_config(name)).report() == design(name, changes).report()


@pytest.mark.parametrize("name", ["car", "vehicle", "rover"])
def test_files_of_format_1_still_open(name):
    """These files are released data. Never regenerate them."""
    config = load_config(ROOT / f"test/data/{name}_v1.yaml")
    loaded = load_design(ROOT / f"test/data/{name}_v1.json", config)
    stored = json.loads((ROOT / f"test/data/{name}_v1.json").read_text())
    np.testing.assert_array_equal(loaded.gains, stored["bands"][0]["gains"])


@pytest.mark.parametrize("name", ["highway", "mower", "coarse"])
def test_files_of_release_6ea1ebc_open_with_all_their_gains(name):
    """These files are released data. Never regenerate them."""
    path = ROOT / f"test/data/{name}_6ea1ebc.json"
    loaded = load_design(path, load_config(path.with_suffix(".yaml")))
    stored = json.loads(path.read_text())["bands"]
    for band, own in zip(loaded.all_bands, stored + stored[0]["optional_bands"], strict=True):
        np.testing.assert_array_equal(band.certificate.L, own["gains"])


def test_a_program_for_the_first_release_gives_what_it_gave_then():
    files = [
        ROOT / "test/data" / name for name in ("program_v1.py", "rover_v1.yaml", "rover_v1.json")
    ]
    now = json.loads(subprocess.check_output([sys.executable, *files], cwd=ROOT))
    then = json.loads((ROOT / "test/data/program_v1.json").read_text())
    (x, std, rest), (x_then, std_then, rest_then) = (
        np.split(np.array(own.pop("numbers")), [10, 20]) for own in (now, then)
    )
    # That release stated the covariance of a straight road, and this one carries the true one.
    assert (np.abs(x - x_then) < 0.1 * std_then).all()
    assert std == pytest.approx(std_then, rel=0.2)
    assert rest[:2] == pytest.approx(rest_then[:2], abs=2e-7)
    assert rest[2] > 0.85
    assert set(now.pop("report")) >= set(then.pop("report"))
    assert now == then


def test_using_a_saved_design_loads_no_solver(tmp_path):
    path = saved(tmp_path, "vehicle")["design.file"]
    program = (
        "import sys, mrkf_ros as m;"
        f"m.Estimator(m.load_design({path!r}, m.load_config('vehicle')));"
        "print({'cvxpy', 'scipy', 'rclpy', 'matplotlib', 'rosbags'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT) == "set()\n"
    )


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[]", "damaged"),
        (lambda text: text.replace("0.282", "0.283"), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "version 2"),
    ],
)
def test_a_damaged_file_is_refused_by_name(tmp_path, damage, cause):
    saved(tmp_path, "car")
    path = tmp_path / "design.json"
    path.write_text(damage(path.read_text()))
    with pytest.raises(MrkfError, match=f"design.json.*{cause}"):
        load_design(path, load_config("car"))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"sensors.gps.R": 2}, "another model: sensors.gps.R"),
        ({"design.pole_radius": 0.9}, "pole_radius"),
    ],
)
def test_a_design_for_something_else_is_refused(tmp_path, changes, cause):
    with pytest.raises(MrkfError, match=cause):
        load_design(saved(tmp_path, "car")["design.file"], load_config("car", changes))


def test_a_false_proof_is_refused_despite_a_good_checksum(tmp_path):
    saved(tmp_path, "vehicle")
    path = tmp_path / "design.json"
    content = json.loads(path.read_text())
    content["bands"][0]["yaw_rate"] = 2.5
    content["sha256"] = _checksum({key: content[key] for key in ("model", "goal", "bands")})
    path.write_text(json.dumps(content))
    with pytest.raises(MrkfError, match="proof of stability"):
        load_design(path, load_config("vehicle"))


def test_the_design_process_imports_nothing_from_the_current_folder(tmp_path, monkeypatch):
    (tmp_path / "random.py").write_text("raise SystemExit('a script of the user was run')")
    monkeypatch.chdir(tmp_path)
    assert DesignProcess(load_config("car")).result().period == 10
