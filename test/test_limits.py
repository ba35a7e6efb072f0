"""Input that is too large is refused before the work starts."""

import os

import pytest
from support.bags import write_topics
from support.common import NS, ROOT, design, linear_config

from mrkf_ros import MrkfError, load_config
from mrkf_ros.cli import simulate
from mrkf_ros.recordings.bag_files import storage_files
from mrkf_ros.recordings.csv_table import CsvTable
from mrkf_ros.simulation import sensors
from mrkf_ros.simulation.limits import check_linear_size, check_route_size
from mrkf_ros.simulation.monte_carlo import route_trials

CAR = (ROOT / "config/car.yaml").read_text()


def nested_aliases(form):
    levels = (f"a{i + 1}: &a{i + 1} {form % ', '.join([f'*a{i}'] * 9)}\n" for i in range(12))
    return "a0: &a0 {x: 1}\n" + "".join(levels)


BAD_YAML = {
    "aliases": (nested_aliases("[%s]"), "line 6: with its aliases"),
    "merges": (nested_aliases("{<<: [%s]}"), "with its aliases"),
    "aliased text": (f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 500}]", "with its aliases"),
    "recursion": ("a: &a {<<: *a}", "*a is inside its own anchor"),
    "depth": ("- " * 5000, "more than 100 deep"),
    "escape": (r'a: "\UFFFFFFFF"', "not valid YAML"),
}


def refusal(result):
    code, _, errors = result
    assert code == 2
    return errors


def zeros(path):
    """A sparse file, which takes no room."""
    with path.open("wb") as file:
        file.truncate(200_000_000)
    return path


@pytest.fixture
def bag(tmp_path):
    return write_topics(tmp_path / "bag", {"/imu": ("sensor_msgs/msg/Imu", [(NS, {})])})


@pytest.mark.parametrize("case", BAD_YAML)
def test_yaml_is_bounded_wherever_it_is_read(mrkf, tmp_path, case):
    text, cause = BAD_YAML[case]
    (path := tmp_path / "c.yaml").write_text(text)
    for words, origin in (
        (("design", path), "c.yaml"),
        (("convert", path), "c.yaml"),
        (("design", "car", "-p", f"dt:={text}"), "-p dt"),
    ):
        errors = refusal(mrkf(*words))
        assert origin in errors
        assert cause in errors


def test_ordinary_anchors_work(tmp_path):
    text = CAR.replace("rate: 1.0,", "rate: &one 1.0,").replace("R: 1.0", "R: *one")
    others = "a: &a {ros__parameters: {x: 1}}\nb: {<<: *a}\n"
    (tmp_path / "c.yaml").write_text(text + others)
    assert load_config(tmp_path / "c.yaml").values == load_config("car").values


def test_a_bag_does_without_bad_metadata(bag):
    for text in (*(text for text, _ in BAD_YAML.values()), "day: 2020-13-45"):
        (bag / "metadata.yaml").write_text(text)
        assert storage_files(bag) == [bag / "bag.db3"]


def test_metadata_may_merge_keys(bag):
    text = "a: &a {relative_file_paths: [lost.db3]}\nrosbag2_bagfile_information: {<<: *a}"
    (bag / "metadata.yaml").write_text(text)
    with pytest.raises(MrkfError, match=r"lists lost\.db3"):
        storage_files(bag)


def test_large_binaries(mrkf, tmp_path):
    path = zeros(tmp_path / "gps.csv")
    assert "gps.csv has 200,000,000 bytes" in refusal(mrkf("design", path))
    assert "gps.csv has 200,000,000" in refusal(mrkf("design", "car", "-p", f"design.file:={path}"))
    assert "gps.csv, line 1 has more than" in refusal(mrkf("inspect", tmp_path))


@pytest.mark.parametrize("name", ["gps.csv", "a.mcap"])
def test_pipes(mrkf, tmp_path, name):
    os.mkfifo(tmp_path / name)
    assert f"{name} is a device or a pipe" in refusal(mrkf("inspect", tmp_path))
    assert f"{name} is a device or a pipe" in refusal(mrkf("convert", tmp_path / name))


def test_odd_paths(mrkf, tmp_path):
    assert "no config file" in refusal(mrkf("design", "~no_such_user/c.yaml"))
    assert "design.file is" in refusal(mrkf("design", "car", "-p", r'design.file:="\0"'))
    (tmp_path / "loop").symlink_to("loop")
    assert "loop" in refusal(mrkf("convert", tmp_path / "loop"))


@pytest.mark.parametrize("cell", ["(" * 100_000, f"1{' ' * 100_000}x"], ids=["brackets", "spaces"])
def test_long_cells(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"t,speed\n{cell},1\n")
    with pytest.raises(MrkfError, match=r"line 2: .{,40} in column t is not a plain number"):
        CsvTable(tmp_path / "a.csv").load([1])


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("dt", "1" * 100_000 + "x", "1..., but must be one finite number"),
        ("model.states", ",".join(f"s{i}" for i in range(50_000)), "the limit is 24"),
        ("sensors.names", ",".join(f"s{i}" for i in range(1001)), "the limit is 1000"),
        ("sensors.gps.C", "1 0 0;" * 3000, "3001 rows; the limit is 3000"),
        ("design.l2_output", "1 0 0;" * 4000, "frame of 10 steps the limit is 3162"),
    ],
    ids=["digits", "states", "sensors", "rows", "outputs"],
)
def test_large_values(mrkf, key, value, cause):
    errors = refusal(mrkf("design", "car", "-p", f"{key}:={value}"))
    assert errors.startswith(f"mrkf: {key} ")
    assert cause in errors


def test_many_rows_in_a_long_frame():
    with pytest.raises(MrkfError, match="300 rows; with a frame of 2000 steps"):
        linear_config([[0.5]], [[1]], [([1] * 300, [1] * 300, 2000, 0)])


def test_many_receivers():
    names, own = [f"r{i}" for i in range(30)], {"measures": "position", "rate": 1, "R": 1}
    changes = {f"sensors.{name}.{key}": value for name in names for key, value in own.items()}
    with pytest.raises(MrkfError, match="68 states; the limit is 50"):
        load_config("vehicle", {"sensors.names": names, **changes})


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("car --runs 1000000000", "--runs is 1,000,000,000, but only"),
        (f"car --steps {10**400}", "--steps is 10,000,"),
        ("car --runs 1000000 --steps 1000000", "of 1,000,000 --steps end within a day"),
        ("vehicle --runs 1000000000", "--runs is 1,000,000,000, but only"),
        ("vehicle --runs 1000 --steps 100000", "of 100,000 --steps fit in memory"),
        ("vehicle --steps 10000 -p sensors.imu.rate:=1e5", "these sensors' rates"),
    ],
    ids=range(6),
)
def test_large_experiments(mrkf, words, cause):
    assert cause in refusal(mrkf("simulate", *words.split()))


@pytest.mark.parametrize(
    ("check", "name", "runs", "steps"),
    [
        (check_linear_size, "car", 10**7, 200),
        (check_linear_size, "car", 500, 10**7),
        (check_route_size, "vehicle", 10_000, 1800),
        (check_route_size, "vehicle", 1, 864_000),
    ],
)
def test_long_experiments_are_allowed(check, name, runs, steps):
    check(load_config(name), runs, steps)
    with pytest.raises(MrkfError, match="Lower it"):
        check(load_config(name), 10 * runs, 10 * steps)


def test_too_many_samples_in_a_step():
    with pytest.raises(MrkfError, match=r"sensors\.gps\.rate gives 360,000,000 samples"):
        next(sensors.simulate(load_config("car", {"dt": 3600, "sensors.gps.rate": 1e5}), 0))


@pytest.mark.parametrize(("latency", "discard"), [(60, 0), (0, 4)])
def test_a_route_without_estimates(latency, discard):
    changes = {"model.min_speed": 9, "model.max_speed": 10, "sensors.names": ["gps"]}
    made = design("vehicle", {**changes, "simulator.latency": latency})
    with pytest.raises(MrkfError, match="Raise --steps"):
        route_trials(made, [0], steps=5, discard=discard)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_state_too_large_to_draw(mrkf, tmp_path):
    words = ("-p", "model.A:=2 0 0; 0 0.5 0; 0 0 0.5", "--steps", 1100, "--runs", 1)
    assert "Lower --steps" in refusal(mrkf("simulate", "car", *words, "--plot", tmp_path / "a.png"))


def test_a_computer_with_little_memory(mrkf, monkeypatch):
    def exhaust(_):
        raise MemoryError

    monkeypatch.setattr(simulate, "design_of", exhaust)
    assert "Out of memory" in refusal(mrkf("simulate", "car"))


@pytest.mark.parametrize("rate", ["1e-320", "nan", "0"])
def test_playing_too_slowly(mrkf, tmp_path, rate):
    assert "--rate is" in refusal(mrkf("play", tmp_path, "--rate", rate))


def test_milliseconds_taken_for_seconds(mrkf, tmp_path):
    rows = "".join(f"{1000 * i},{48 + i / 1e4},11\n" for i in range(10))
    (tmp_path / "gps.csv").write_text(f"t,lat,lon\n{rows}")
    words = ["inspect", tmp_path, "-o", tmp_path / "c"]
    assert "gps.csv has a fix every 1000 s" in refusal(mrkf(*words, "-p", "table.time_unit:=s"))
    assert "t has no unit, and is taken to count ms" in mrkf(*words)[2]


def test_an_infinite_declination(mrkf, tmp_path):
    mask = [index == 5 for index in range(15)]
    place = f"odom0: odometry/gps, odom0_config: {[index < 2 for index in range(15)]}"
    text = f"ekf: {{imu0: imu, imu0_config: {mask}, {place}}}\nnavsat: {{yaw_offset: 1e999}}"
    (tmp_path / "c.yaml").write_text(text)
    assert "yaw_offset is inf" in refusal(mrkf("convert", tmp_path / "c.yaml"))
