"""Multirate Kalman filtering with periodic gains from LMIs. `__all__` is the whole public API."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mrkf_ros.config.loading import load_config
    from mrkf_ros.config.settings import Config
    from mrkf_ros.design.designer import design_filter
    from mrkf_ros.design.result import Design
    from mrkf_ros.design.storage import load_design, save_design
    from mrkf_ros.errors import MrkfError
    from mrkf_ros.fusion.estimate import Estimate
    from mrkf_ros.fusion.estimator import Estimator
    from mrkf_ros.sensors.measurement import Measurement

__version__: str
__all__ = [
    "Config",
    "Design",
    "Estimate",
    "Estimator",
    "Measurement",
    "MrkfError",
    "design_filter",
    "load_config",
    "load_design",
    "save_design",
]

# Imported on use, so that the executables can limit BLAS threads before NumPy loads.
_MODULES = {
    "Config": "config.settings",
    "Design": "design.result",
    "Estimate": "fusion.estimate",
    "Estimator": "fusion.estimator",
    "Measurement": "sensors.measurement",
    "MrkfError": "errors",
    "design_filter": "design.designer",
    "load_config": "config.loading",
    "load_design": "design.storage",
    "save_design": "design.storage",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return importlib.import_module(f"{__name__}.version").version()
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
