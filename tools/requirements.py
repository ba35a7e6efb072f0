"""Prints the requirements of setup.py for pip, with NumPy held at this interpreter's version."""

import argparse
import ast
from pathlib import Path

SETUP = Path(__file__).resolve().parents[1] / "setup.py"


def declared() -> list[str]:
    """Return install_requires. Reading it, unlike running it, needs no setuptools."""
    return next(
        ast.literal_eval(node.value)
        for node in ast.walk(ast.parse(SETUP.read_text(encoding="utf-8")))
        if isinstance(node, ast.keyword) and node.arg == "install_requires"
    )


def oldest() -> list[str]:
    """Return each requirement, pinned to its lower bound."""
    return [requirement.replace(">=", "==", 1) for requirement in declared()]


def beside_ros() -> list[str]:
    """Return the requirements, and the NumPy that ROS's compiled messages were built with."""
    try:
        import numpy
    except ModuleNotFoundError:
        raise SystemExit("This Python has no NumPy. Run rosdep install first.") from None
    return [*declared(), f"numpy=={numpy.__version__}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--oldest", action="store_true", help="pin all to their lower bounds")
    print(*(oldest() if parser.parse_args().oldest else beside_ros()), sep="\n")
