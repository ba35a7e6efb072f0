"""The models, by their value of model.type."""

from mrkf_ros.models.linear.model import LinearModel
from mrkf_ros.models.model import Model
from mrkf_ros.models.vehicle.model import VehicleModel

MODELS: dict[str, type[Model]] = {"linear": LinearModel, "vehicle": VehicleModel}
