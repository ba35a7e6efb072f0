"""The direction of imports, the public API, and the generated page."""

import ast
import re
import subprocess
import sys

import pytest
from support.common import ROOT
from support.scenario import with_sensors

import mrkf_ros
from mrkf_ros.models.vehicle import layout
from mrkf_ros.models.vehicle.measurements import building, heading, speed
from mrkf_ros.simulation.monte_carlo import route_trials

# From the bottom up.
LAYERS = [
    *("parameters", "lmi", "sensors", "models", "config", "design", "filter", "faults", "timing"),
    *("fusion", "recordings", "simulation", "inspection", "conversion", "reports", "nodes", "cli"),
]
ONLY_IN = {
    "cvxpy": ["lmi"],
    "scipy": ["lmi", "inspection"],
    "rosbags": ["recordings"],
    "matplotlib": ["reports"],
}
ROS = re.compile(r"rclpy|launch.*|.*_(msgs|srvs|interfaces)")
SOURCES = sorted(str(path.relative_to(ROOT)) for path in (ROOT / "mrkf_ros").rglob("*.py"))


def imports(nodes):
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def level(part):
    return LAYERS.index(part) if part in LAYERS else -1


def test_nothing_outside_a_model_asks_which_one_runs():
    # inspect writes configs for the vehicle, so it knows that model's kinds of measurement.
    knows = re.compile(r"mrkf_ros/(models/catalogue|inspection/)")
    for source in SOURCES:
        text = (ROOT / source).read_text()
        named = set(re.findall(r"mrkf_ros\.models\.(linear|vehicle)", text))
        assert knows.match(source) or named <= set(source.split("/")), source
        assert not re.search(r"""[=!]= ["'](linear|vehicle)|isinstance\(\S*model""", text), source


def test_imports_point_one_way():
    for source in set(SOURCES) - {"mrkf_ros/__init__.py"}:
        part, tree = source.split("/")[1], ast.parse((ROOT / source).read_text())
        for package, *inner in imports(ast.walk(tree)):
            if package == "mrkf_ros":
                assert level(inner[0]) <= level(part), source
            assert part in ONLY_IN.get(package, [part]), source
            assert part == "nodes" or not ROS.fullmatch(package), source
            if part in ("fusion", "timing", "faults", "filter", "models"):
                assert package in {"numpy", "mrkf_ros", *sys.stdlib_module_names} - {
                    "time",
                    "datetime",
                }, source
        assert not {package for package, *_ in imports(tree.body)} & set(ONLY_IN), (
            f"{source}: import it on use"
        )


@pytest.mark.parametrize("name", mrkf_ros.__all__)
def test_the_public_api_is_documented(name):
    assert getattr(mrkf_ros, name).__doc__
    assert name in (ROOT / "docs/python.md").read_text()


def test_the_python_example_runs():
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)[1]
    assert "periodic" in subprocess.check_output(
        [sys.executable, "-c", example], cwd=ROOT, text=True
    )


def test_the_parameter_page_is_current():
    page = subprocess.check_output(
        [sys.executable, "-m", "tools.parameter_page"], cwd=ROOT, text=True
    )
    assert (ROOT / "docs/parameters.md").read_text() == page, "run make docs"


def test_the_version_is_that_of_package_xml():
    written = re.search(r"<version>(.*)</version>", (ROOT / "package.xml").read_text())[1]
    built = subprocess.check_output([sys.executable, "setup.py", "--version"], cwd=ROOT, text=True)
    assert mrkf_ros.__version__ == built.strip() == written


def test_the_example_of_a_new_kind_works(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text()
    names = {**vars(speed), **vars(heading), **vars(layout)}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    monkeypatch.setattr(building, "KINDS", (*building.KINDS, names["Accelerometer"]))
    imu = {"measures": ["gyro", "acceleration"], "R": [1e-4, 0.01]}
    config = mrkf_ros.load_config("vehicle", with_sensors("gps wheel imu", (9, 10), imu=imu))
    trials = route_trials(mrkf_ros.design_filter(config), [0], steps=600, discard=150)
    assert config.states[-1] == "imu_accel_bias"
    assert trials.rmse[-1] < 0.15
