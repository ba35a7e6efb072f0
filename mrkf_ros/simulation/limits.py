"""Refuses a simulation that would exhaust memory or disk, or never end."""

from mrkf_ros.config.settings import Config
from mrkf_ros.errors import MrkfError

# Bytes. More would push a usual computer into swap.
_MOST_MEMORY = 8 * 10**9
# Runs × steps × (states + rows) of a linear model: about a day of one core.
_MOST_WORK = 4 * 10**12
# Measured bytes: of a state or row in each linear run, and of a step of the first run.
_LINEAR_NUMBER, _LINEAR_STEP = 60, 700
# Measured bytes: of a step and of a sample of the route in hand, and of a state in a past step.
_ROUTE_STEP, _ROUTE_SAMPLE, _PAST_STATE = 6000, 350, 40
# Steps and messages of a sample bag: some gigabytes, written in under an hour.
_MOST_IN_A_BAG = 10**7
# A header's 32-bit seconds end in 2038.
_LONGEST_BAG_SECONDS = 10**8


def check_linear_size(config: Config, runs: int, steps: int) -> None:
    """Raise if `linear_trials`, which holds all runs at once, could not finish."""
    width = len(config.states) + len(config.model.R)
    if config.model.hull:  # Each run has matrices of its own, and its error has two parts.
        width = 3 * width + len(config.states) ** 2
    most_steps = _MOST_MEMORY // _LINEAR_STEP
    _check("--steps", steps, most_steps, "fit in memory")
    _check("--runs", runs, _MOST_MEMORY // (_LINEAR_NUMBER * width), "fit in memory")
    _check("--runs", runs, _MOST_WORK // (steps * width), f"of {steps:,} --steps end within a day")


def check_route_size(config: Config, runs: int, steps: int) -> None:
    """Raise if `route_trials`, which holds one route and the errors of all, could not finish."""
    samples = config.dt * sum(sensor.rate for sensor in config.sensors)
    most_steps = int(_MOST_MEMORY / (_ROUTE_STEP + _ROUTE_SAMPLE * samples))
    _check("--steps", steps, most_steps, "fit in memory at this dt and these sensors' rates")
    most_runs = _MOST_MEMORY // (_PAST_STATE * len(config.states) * steps)
    _check("--runs", runs, most_runs, f"of {steps:,} --steps fit in memory")


def check_bag_size(config: Config, steps: int, asked_by: str) -> None:
    """Raise if a sample bag would be too large or too long."""
    each = 1 + config.dt * sum(sensor.rate for sensor in config.sensors)
    most = int(min(_MOST_IN_A_BAG / each, _LONGEST_BAG_SECONDS / config.dt))
    _check(asked_by, steps, most, "fit in a sample bag at this dt and these sensors' rates")


def _check(argument: str, given: int, most: int, reason: str) -> None:
    if given > most:
        raise MrkfError(f"{argument} is {given:,}, but only {most:,} {reason}. Lower it.")
