"""What a design aims for."""

from dataclasses import dataclass

from mrkf_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class DesignGoal:
    """What the gains minimise, and under which constraints."""

    objective: str
    weights: Array
    pole_radius: float
    l2_gain: float
    l2_output: Array
    l2_scale: float
    refine: bool
    solver: str

    @property
    def constrained(self) -> bool:
        """Whether anything but stability is demanded."""
        return self.pole_radius < 1 or self.l2_gain > 0
