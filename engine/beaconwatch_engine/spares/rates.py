"""A failure rate where none is known for certain."""

import math

import scipy

from beaconwatch_engine.errors import InputError

CONFIDENCE = 0.9
INTERVAL_FAILURE = 0.0144  # the chance that a small plug-in relay fails between two overhauls, the paper's yardstick


def rate_upper_bound(failures: int, unit_hours: float, confidence: float = CONFIDENCE) -> float:
    """The one-sided bound on a constant rate after a fixed time in service: χ²(confidence; 2 failures + 2) / 2 hours.

    It is above zero with no failure, and nears failures / hours as they add up.
    """
    if not 0 <= failures < math.inf:
        raise InputError(f"`failures` is {failures}, and must be 0 or more")
    if not 0 < unit_hours < math.inf:
        raise InputError(f"`unit_hours` is {unit_hours:g}, and must be above 0")
    if not 0.5 <= confidence < 1:
        raise InputError(f"`confidence` is {confidence:g}, and must be at least 0.5 and below 1")
    return float(scipy.special.gammaincinv(failures + 1, confidence)) / unit_hours


def rate_from_interval(maintenance_interval: float) -> float:
    """The rate at which a unit has the yardstick's chance of failing between overhauls this many hours apart."""
    if not 0 < maintenance_interval < math.inf:
        raise InputError(f"`maintenance_interval` is {maintenance_interval:g}, and must be above 0")
    return -math.log1p(-INTERVAL_FAILURE) / maintenance_interval
