"""How uncertain inputs spread into a model's results: the point estimate method, and a check on it."""

from beaconwatch_engine.uncertainty.check import CheckedEstimate, checked_estimate
from beaconwatch_engine.uncertainty.estimate import Estimate, point_estimate

__all__ = ["CheckedEstimate", "Estimate", "checked_estimate", "point_estimate"]
