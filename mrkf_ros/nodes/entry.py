"""The nodes' executables. They import ROS late, so that they can say when it is missing."""

import importlib
import signal
import sys


def fusion_node() -> int:
    """Run the fusion node."""
    return _run("fusion")


def simulator_node() -> int:
    """Run the simulator."""
    return _run("simulator")


def _run(name: str) -> int:
    if sys.argv[1:2] in (["-h"], ["--help"]):
        print(f"usage: {name}_node --ros-args --params-file CONFIG [-p NAME:=VALUE ...]")
        return 0
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return int(importlib.import_module(f"{__package__}.{name}").main())
    except ModuleNotFoundError as error:
        print(
            f"{name}_node needs ROS 2 ({error}). Source your install, or pip install '.[ros]'.",
            file=sys.stderr,
        )
        return 2
    except KeyboardInterrupt:
        return 0
