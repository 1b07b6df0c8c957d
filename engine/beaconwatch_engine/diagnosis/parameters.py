"""A model and what to watch for, in the form that the compiled filter reads."""

import math
from dataclasses import dataclass

import numpy as np

from beaconwatch_engine.arrays import DAY, HOUR, Floats, Rows
from beaconwatch_engine.diagnosis.model import Model

DOUBLINGS = 40

PARAMETERS = np.dtype(
    [
        ("silent", "f8", (3, 2)),
        ("background", "f8"),
        ("loudest_background", "f8"),
        ("passes_interference", "f8"),
        ("train_missed", "f8"),
        ("routine_below", "f8"),
        ("generator", "f8", (3, 3)),
        ("step_hours", "f8"),
        ("train_rate", "f8"),
        ("train_share", "f8"),
        ("line_rate", "f8"),
        ("line_share", "f8"),
        ("beacon_prior", "f8", (3,)),
        ("prior_fault_hours", "f8"),
        ("train_prior", "f8"),
        ("beacon_shape", "f8"),
        ("train_shape", "f8"),
        ("open_above", "f8"),
        ("p", "i8"),
        ("days", "i8"),
        ("late", "i8"),
        ("trains_per_day", "f8"),
        ("traffic_so_far", "f8", (25,)),
        ("day_start_hour", "f8"),
        ("steps", "f8", (DOUBLINGS, 3, 3)),
    ],
    align=True,
)


@dataclass(frozen=True, kw_only=True)
class Watch:
    """When the filter calls for attention, and what it needs to know of the railway's day."""

    open_above: float = math.inf  # P(faulty) of a beacon
    p: int = 0  # alarms from different trains; 0 turns the counter off
    days: int = 1
    late_days: int = 7
    trains_per_day: float = 0.0  # for beacons that have no figure of their own
    day_start_hour: float = 3.0
    routine_below: float = 0.002  # P(train faulty or line jammed) for the short cut; 0 turns it off


def parameters(model: Model, watch: Watch) -> Rows:
    packed = np.zeros(1, PARAMETERS)
    row = packed[0]
    row["silent"] = 1 - np.array(model.alarm)
    row["background"] = model.alarm[0][0]
    # Beyond this a beacon is intermittent or a train faulty, not merely noisy.
    row["loudest_background"] = (model.alarm[0][0] + min(model.alarm[1][0], model.alarm[0][1])) / 2
    row["passes_interference"] = 1 - model.interference_alarm
    row["train_missed"] = (1 - model.alarm[0][1]) / (1 - model.alarm[0][0])
    row["generator"] = generator = model.beacon_generator()
    row["step_hours"] = 0.01 / max(-generator.min(), 1e-9)
    row["steps"] = _doublings(generator * row["step_hours"])
    row["train_rate"], row["train_share"] = _two_state(model.train_fails, model.train_recovers)
    row["line_rate"], row["line_share"] = _two_state(model.interference_starts, model.interference_ends)
    row["beacon_prior"], row["train_prior"] = model.beacon_prior, model.train_prior
    row["prior_fault_hours"] = 1 / max(model.heals + model.worsens, 1e-4)
    row["beacon_shape"], row["train_shape"] = _gamma_shape(model.beacon_spread), _gamma_shape(model.train_spread)
    row["traffic_so_far"][1:] = np.cumsum(model.hourly_traffic) / sum(model.hourly_traffic)
    row["late"] = watch.late_days * DAY + HOUR
    for name in ("open_above", "p", "days", "trains_per_day", "day_start_hour", "routine_below"):
        row[name] = getattr(watch, name)
    return packed


def _two_state(up: float, down: float) -> tuple[float, float]:
    """How fast a two-state chain forgets, and the share of time that it spends in its second state."""
    return up + down, up / (up + down) if up else 0.0


def _gamma_shape(sigma: float) -> float:
    return 1 / max(math.expm1(min(sigma, 3) ** 2), 1e-12)


def _doublings(small: Floats) -> Floats:
    """expm(small * 2**k) for each k. The series is exact to rounding at this size, and spares an import of scipy."""
    steps = np.empty((DOUBLINGS, 3, 3))
    steps[0] = sum(np.linalg.matrix_power(small, k) / math.factorial(k) for k in range(9))
    for k in range(1, DOUBLINGS):
        squared = steps[k - 1] @ steps[k - 1]
        steps[k] = squared / squared.sum(axis=1, keepdims=True)
    return steps
