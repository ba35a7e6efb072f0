"""The periodic systems that a config calls for: one, or one for each band of speed."""

import math

import numpy as np

from mrkf_ros.arrays import Array
from mrkf_ros.config.settings import Config, Sensor
from mrkf_ros.lmi.system import LinearModel, PeriodicSystem
from mrkf_ros.models.vehicle.dynamics import ERROR_STATES, VehicleModel


def systems_of(config: Config) -> list[PeriodicSystem]:
    """Return the systems to design gains for."""
    model = config.model
    C = np.vstack([sensor.C for sensor in config.sensors])
    present = np.zeros((config.schedule.period, len(C)), dtype=bool)
    for sensor, slots in zip(config.sensors, config.schedule.slots, strict=True):
        present[list(slots), sensor.rows] = True
    R = _noise_of_a_step(config)
    if isinstance(model, LinearModel):
        return [PeriodicSystem(model.states, model.A, model.Q, C, R, present)]
    speeds = [math.sqrt(low * high) for low, high in model.bands]
    return [
        PeriodicSystem(ERROR_STATES, model.transition(v), model.process_noise(v), C, R, present)
        for v in speeds
    ]


def white_share(config: Config, sensor: Sensor) -> float:
    """Return the share of a sensor's R that is white noise. The rest is the GPS bias state's."""
    if isinstance(config.model, VehicleModel) and sensor.is_position:
        return 1 - config.model.gps_bias_share
    return 1.0


def _noise_of_a_step(config: Config) -> Array:
    """Return R for the mean of each sensor's samples in one step."""
    size = config.sensors[-1].rows.stop
    R = np.zeros((size, size))
    for sensor, samples in zip(config.sensors, config.schedule.samples, strict=True):
        R[sensor.rows, sensor.rows] = sensor.R / samples * white_share(config, sensor)
    return R
