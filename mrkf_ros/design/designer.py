"""From a config to a checked design."""

from mrkf_ros.config.settings import Config
from mrkf_ros.design.result import Design


def design_filter(config: Config) -> Design:
    """Solve the LMIs for the gains L_k of

        x(k+1) = A x(k) + B u(k) + L_k (y(k) - C_k x(k)),

    and check them independently. Raise MrkfError if no gains meet the config's demands.
    """
    bands, scheduled = config.model.design(config.goal), config.model.scheduled
    return Design(config, bands, scheduled.extras(config.goal, bands) if scheduled else None)
