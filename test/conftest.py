import os

from mrkf_ros.threads import limit_blas_threads

limit_blas_threads()
WORKER = os.environ.get("PYTEST_XDIST_WORKER", "gw0")
# Each worker gets a ROS domain of its own, and nothing leaves this machine.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["ROS_DOMAIN_ID"] = str(30 + 8 * (os.getppid() % 8) + int(WORKER.removeprefix("gw")) % 8)
# Humble always checks the types of message fields; later releases only when asked.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def folder_of_designs(tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "designs"
    folder.mkdir(exist_ok=True)
    os.environ["MRKF_TEST_DESIGNS"] = str(folder)
    os.environ["MRKF_CACHE"] = str(folder / "cache")


def pytest_collection_modifyitems(items):
    # The longest test starts first, so that the other workers are busy meanwhile.
    items.sort(key=lambda item: "hundred_routes" not in item.name)


@pytest.fixture
def ros(tmp_path):
    pytest.importorskip("rclpy", reason="ROS 2 is not installed")
    from support.ros import Ros

    session = Ros(tmp_path)
    yield session
    session.close()


@pytest.fixture
def mrkf(capsys):
    """Runs the command in this process, and returns its exit code, output and errors."""
    from mrkf_ros.cli.main import main

    def run(*words):
        code = main([str(word) for word in words])
        return code, *capsys.readouterr()

    return run
