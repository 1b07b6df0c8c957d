"""The beliefs at which a beacon's order opens and is withdrawn. The gap between them is the hysteresis."""

import math
from functools import lru_cache

import numpy as np

from beaconwatch.config import Policy
from beaconwatch.processing.events import Settings
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.policy.costs import Costs
from beaconwatch_engine.policy.thresholds import order_threshold

TRAFFIC_BANDS = (0.25, 1.0, 4.0, 16.0, 64.0, 256.0, 1024.0)  # trains a day
WITHDRAW_BELOW = 0.005


class Levels:
    def __init__(self, settings: Settings) -> None:
        self._model = settings.model
        self._bands = np.log(TRAFFIC_BANDS)
        self._thresholds = _thresholds(settings.model, settings.costs, settings.policy)
        self.lowest = min(self._thresholds)
        self.open_above = lru_cache(4096)(self._open_above)  # a register has few different traffics

    def _open_above(self, trains_per_day: float) -> float:
        return float(np.interp(math.log(trains_per_day), self._bands, self._thresholds))

    def withdraw_below(self, trains_per_day: float) -> float:
        reachable = max(WITHDRAW_BELOW, 2 * _resting_belief(self._model, trains_per_day))
        return min(reachable, self.open_above(trains_per_day) / 2)


@lru_cache(8)
def _thresholds(model: Model, costs: Costs, policy: Policy) -> list[float]:
    # Rounded so that workers with different linear algebra libraries decide alike.
    return [
        round(order_threshold(model, costs, band, policy.repair_hours, policy.availability_floor), 4)
        for band in TRAFFIC_BANDS
    ]


def _resting_belief(model: Model, trains_per_day: float) -> float:
    """About where endless silence leaves P(faulty): a fault can always have begun since the last few trains."""
    background, intermittent, hard = (row[0] for row in model.alarm)
    missed = model.to_intermittent / (intermittent - background) + model.to_hard / (hard - background)
    return missed * 24 / trains_per_day
