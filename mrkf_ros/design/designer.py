"""From a config to a checked design."""

from dataclasses import replace

from mrkf_ros.config.settings import Config, DesignGoal
from mrkf_ros.design.result import Band, Design
from mrkf_ros.design.systems import systems_of
from mrkf_ros.errors import MrkfError
from mrkf_ros.lmi.certificate import Certificate
from mrkf_ros.lmi.envelope import prove_envelope
from mrkf_ros.lmi.inequalities import Gains
from mrkf_ros.lmi.synthesis import synthesise
from mrkf_ros.lmi.system import PeriodicSystem
from mrkf_ros.models.vehicle.dynamics import HEADING, VehicleModel, X


def design_filter(config: Config) -> Design:
    """Solve the LMIs for the gains L_k of

        x(k+1) = A x(k) + B u(k) + L_k (y(k) - C_k x(k)),

    and check them independently. Raise MrkfError if no gains meet the config's demands.
    """
    systems, model, goal = systems_of(config), config.model, config.goal
    if isinstance(model, VehicleModel):
        pairs = zip(systems, model.bands, strict=True)
        return Design(config, tuple(_vehicle_band(model, goal, *pair) for pair in pairs))
    gains = synthesise(systems[0], goal)
    band = Band(Certificate(systems[0], goal, gains.L), gains.trace_bound, gains.method)
    return Design(config, (band,))


def _vehicle_band(
    model: VehicleModel, goal: DesignGoal, system: PeriodicSystem, speeds: tuple[float, float]
) -> Band:
    band = f"At {speeds[0]:.2g} to {speeds[1]:.2g} m/s"
    try:
        gains = _vehicle_gains(system, goal)
    except MrkfError as error:
        raise MrkfError(f"{band}: {error}") from None
    certificate = Certificate(system, goal, gains.L)
    envelope = None if certificate.failure else prove_envelope(model, certificate, speeds)
    if envelope is None:
        raise MrkfError(
            f"{band}, stability could not be proved. Loosen the design constraints, raise "
            "model.position_noise, or leave these speeds out with model.min_speed or max_speed."
        )
    return Band(certificate, gains.trace_bound, gains.method, envelope)


def _vehicle_gains(system: PeriodicSystem, goal: DesignGoal) -> Gains:
    along_row = system.C[:, X].argmax()
    left = -system.C[along_row, HEADING]
    if not left or goal.constrained or goal.objective == "l2":
        return synthesise(system, goal)
    # An antenna off the centre line couples the two channels, and one LMI for both takes ten
    # times longer. Design for the antenna's own track, then move the correction to base_link.
    C = system.C.copy()
    C[along_row, HEADING] = 0
    gains = synthesise(replace(system, C=C), goal)
    gains.L[:, X] += left * gains.L[:, HEADING]
    return gains._replace(trace_bound=None)
