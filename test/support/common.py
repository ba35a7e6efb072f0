import fcntl
import hashlib
import json
import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from mrkf_ros import design_filter, load_config, save_design
from mrkf_ros.config.building import build_config
from mrkf_ros.design.storage import design_inputs, load_design

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared"
NS = 10**9
needs_recordings = pytest.mark.skipif(
    not (SHARED / "drives").is_dir(), reason="the recordings in ../shared are absent"
)


def design(name, changes=None):
    return _design(name, json.dumps(changes or {}, sort_keys=True))


@cache
def _design(name, changes):
    """Workers of one run share their designs. Each is checked again as it is loaded."""
    config = load_config(name, json.loads(changes))
    key = hashlib.sha256(json.dumps(design_inputs(config), sort_keys=True).encode()).hexdigest()
    path = Path(os.environ["MRKF_TEST_DESIGNS"], key)
    with path.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            made = design_filter(config)
            save_design(made, path)
            return made
    return replace(load_design(path, config), config=config)


def saved(folder, name, changes=None):
    """Returns the changes, with a design.file that spares the solver."""
    path = folder / "design.json"
    save_design(design(name, changes), path)
    return {**(changes or {}), "design.file": str(path)}


def flags(changes):
    return [
        word for key, value in changes.items() for word in ("-p", f"{key}:={json.dumps(value)}")
    ]


def linear_config(A, Q, sensors, changes=None):
    """`sensors` holds C, R, the steps between reports, and the offset. dt is 0.1."""
    parameters = {
        "model.states": [f"s{index}" for index in range(len(A))],
        "model.A": np.array(A, float).tolist(),
        "model.Q": np.array(Q, float).tolist(),
        "sensors.names": [f"y{index}" for index in range(len(sensors))],
    }
    for index, (C, R, every, offset) in enumerate(sensors):
        values = {
            "C": np.array(C).tolist(),
            "R": np.array(R).tolist(),
            "rate": 10 / every,
            "offset": offset,
        }
        parameters.update({f"sensors.y{index}.{key}": value for key, value in values.items()})
    return build_config({**parameters, **(changes or {})})


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def rms(values):
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
