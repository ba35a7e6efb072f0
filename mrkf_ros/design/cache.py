"""Keeps slow designs on disk. Each is checked again as it is read, so none can do harm."""

import hashlib
import json
import os
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mrkf_ros import __version__
from mrkf_ros.config.settings import Config
from mrkf_ros.design.designer import design_filter
from mrkf_ros.design.result import Design
from mrkf_ros.design.storage import design_inputs, load_design, save_design
from mrkf_ros.errors import MrkfError

# Seconds of CPU. A quicker design is not worth a file.
_WORTH_KEEPING = 1.5
_MOST_FILES = 40
_ENDING = ".design.json"


def cached_design(config: Config) -> Design:
    """Return what `design_filter` would. A cache that cannot be used is passed over."""
    if (folder := _folder()) is None:
        return design_filter(config)
    path = folder / f"{_key(config)}{_ENDING}"
    with suppress(MrkfError, OSError):
        design = load_design(path, config)
        if design_inputs(design.config) == design_inputs(config):
            with suppress(OSError):
                path.touch()
            return replace(design, config=config)
    start = time.process_time()
    design = design_filter(config)
    if time.process_time() - start > _WORTH_KEEPING or path.exists():
        with suppress(MrkfError, OSError):
            folder.mkdir(parents=True, exist_ok=True)
            save_design(design, path)
            by_age = sorted(folder.glob(f"*{_ENDING}"), key=lambda file: file.stat().st_mtime)
            for old in by_age[:-_MOST_FILES]:
                old.unlink()
    return design


def _folder() -> Path | None:
    if (chosen := os.environ.get("MRKF_CACHE")) is not None:
        return Path(chosen) if chosen else None
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mrkf_ros")


def _key(config: Config) -> str:
    """The matrices count too, so that a change of the model's code is a change of key."""
    digest = hashlib.sha256(
        json.dumps([__version__, design_inputs(config)], sort_keys=True).encode()
    )
    for system in config.model.systems():
        for matrix in (system.A, system.Q, system.C, system.R, system.present):
            digest.update(np.ascontiguousarray(matrix).tobytes())
    return digest.hexdigest()[:32]
