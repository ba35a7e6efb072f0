"""Designs in a process of its own, so that a node keeps its interpreter lock and its memory."""

import json
import os
import subprocess
import sys
from pathlib import Path

from mrkf_ros.config.building import build_config
from mrkf_ros.config.settings import Config
from mrkf_ros.design.cache import cached_design
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import design_from_text, design_to_text
from mrkf_ros.errors import MrkfError

# Python puts the current folder first on its path, where a user's random.py would be imported.
_START = f"import sys; sys.path[:] = filter(None, sys.path); import {__name__} as w; w.work()"


class DesignProcess:
    """One design under way."""

    def __init__(self, config: Config, *, niceness: int = 0) -> None:
        self._config = config
        search_path = [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")]
        self._process = subprocess.Popen(
            [sys.executable, "-c", _START, str(niceness)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            env={
                **os.environ,
                "PYTHONPATH": os.pathsep.join(filter(None, search_path)),
                "PYTHONIOENCODING": "utf-8",
            },
            # Ctrl-C is the parent's to handle.
            start_new_session=True,
        )

    def result(self) -> Design:
        """Wait for the design, and check it again in this process."""
        output, errors = self._process.communicate(json.dumps(dict(self._config.values)))
        if self._process.returncode:
            last_line = errors.strip().rpartition("\n")[2]
            raise MrkfError(last_line or "The design process was killed. Check the free memory.")
        return design_from_text(output.rpartition("\f")[2], self._config)

    def cancel(self) -> None:
        """Stop the work."""
        self._process.kill()


def work() -> None:
    """In the child: read a config, and print its design."""
    os.nice(int(sys.argv[1]))
    try:
        # The form feed sets the design apart from anything that a solver prints.
        print("\f" + design_to_text(cached_design(build_config(json.load(sys.stdin)))))
    except MrkfError as error:
        sys.exit(str(error))
