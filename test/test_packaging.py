"""What setup.py and package.xml declare, against what the code needs."""

import ast
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
from support.common import ROOT

from mrkf_ros.sensors.fields import TF

SETUP = {
    node.arg: node.value
    for node in ast.walk(ast.parse((ROOT / "setup.py").read_text()))
    if isinstance(node, ast.keyword)
}
REQUIREMENTS = ast.literal_eval(SETUP["install_requires"])
MANIFEST = ElementTree.parse(ROOT / "package.xml").getroot()
KEYS = {element.text for element in MANIFEST if element.tag.endswith("depend")}
RUN_KEYS = {element.text for element in MANIFEST if element.tag in ("depend", "exec_depend")}
ROS = re.compile(r"rclpy|launch.*|.*_(msgs|srvs|interfaces)")
# "compression" is standard from Python 3.14 on.
NOT_THIRD_PARTY = {"mrkf_ros", "compression", *sys.stdlib_module_names}
ON_PYPI = {"backports": "backports.zstd", "yaml": "pyyaml"}
NOT_IN_APT = {"backports", "clarabel", "cvxpy", "pynmeagps", "rosbags"}


def modules_named(node):
    if isinstance(node, ast.Import):
        return [alias.name for alias in node.names]
    if isinstance(node, ast.ImportFrom) and not node.level:
        return [node.module]
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("_module"):
        name = node.args[0]
        choices = [name.body, name.orelse] if isinstance(name, ast.IfExp) else [name]
        return [choice.value for choice in choices if isinstance(choice, ast.Constant)]
    return []


IMPORTED = {
    module.split(".")[0]
    for source in [*(ROOT / "mrkf_ros").rglob("*.py"), *(ROOT / "launch").glob("*.py")]
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8")))
    for module in modules_named(node)
} - NOT_THIRD_PARTY
LIBRARIES = {name for name in IMPORTED if not ROS.fullmatch(name)}


def requirements_tool(*words, flags=()):
    command = [sys.executable, *flags, ROOT / "tools/requirements.py", *words]
    return subprocess.run(command, capture_output=True, text=True)


def test_setup_py_requires_the_libraries_that_are_imported_and_no_others():
    required = {re.match(r"[\w.-]+", requirement)[0] for requirement in REQUIREMENTS}
    assert required == {ON_PYPI.get(name, name) for name in LIBRARIES}


def test_package_xml_names_the_ros_packages_that_are_used():
    assert "rclpy" in IMPORTED
    assert (IMPORTED - LIBRARIES) | {TF.split("/")[0]} <= RUN_KEYS


def test_package_xml_names_the_libraries_that_apt_has():
    from_apt = {key for key in RUN_KEYS if key.startswith("python3-")}
    assert from_apt == {f"python3-{name}" for name in LIBRARIES - NOT_IN_APT}


def test_package_xml_has_no_pip_keys():
    assert KEYS
    assert not [key for key in KEYS if key.endswith("-pip")]


def test_the_maintainer_is_the_project_at_an_address_of_nobody():
    (maintainer,) = MANIFEST.findall("maintainer")
    assert maintainer.text == SETUP["maintainer"].value == MANIFEST.findtext("name")
    assert maintainer.get("email") == SETUP["maintainer_email"].value
    assert maintainer.get("email").endswith(".invalid")


def test_the_oldest_versions_pin_every_requirement_to_its_lower_bound():
    bounds = [re.fullmatch(r"([\w.-]+)>=([\d.]+)(;.*|)", text) for text in REQUIREMENTS]
    assert all(bounds), "give each requirement a lower bound, and no other"
    pins = ["{}=={}{}".format(*bound.groups()) for bound in bounds]
    assert requirements_tool("--oldest").stdout.splitlines() == pins


def test_a_workspace_keeps_the_numpy_that_it_has():
    assert requirements_tool().stdout.splitlines() == [*REQUIREMENTS, f"numpy=={np.__version__}"]


def test_a_workspace_without_numpy_is_told_to_run_rosdep():
    result = requirements_tool(flags=["-I", "-S"])
    assert (result.returncode, result.stdout) == (1, "")
    assert "rosdep install" in result.stderr
