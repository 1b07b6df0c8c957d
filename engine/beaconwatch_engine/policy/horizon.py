"""Bellman's equation over a finite horizon, with traffic that varies from day to day: backward induction by passage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.policy.belief_chain import HARD_SHARES, BeliefChain, drift
from beaconwatch_engine.policy.costs import Costs
from beaconwatch_engine.policy.thresholds import HIGHEST, ThresholdSweep

_MOST_PASSAGES = 500_000
_FAULTY = np.array([0.0, 1.0, 1.0])


@dataclass(frozen=True)
class Plan:
    hours: Floats  # of each passage
    thresholds: Floats  # just after it
    cost: float  # expected over the horizon, for a beacon that starts new


def passage_hours(trains_by_day: Sequence[float]) -> Floats:
    """Trains spread evenly over each day. Fractions of a train add up from day to day."""
    total = np.cumsum([0.0, *trains_by_day])
    due = np.arange(0.5, total[-1] + 1e-9)
    day = np.minimum(np.searchsorted(total, due - 1e-6), len(trains_by_day)) - 1
    return np.asarray(24 * (day + np.minimum((due - total[day]) / np.diff(total)[day], 1 - 1e-9)))


def finite_horizon(
    model: Model, costs: Costs, trains_by_day: Sequence[float], repair_hours: float, final_cost: float = 0.0
) -> Plan:
    """A fault that is left when the horizon ends costs `final_cost`. A crew must arrive before then."""
    if not (all(trains >= 0 for trains in trains_by_day) and 1 <= sum(trains_by_day) <= _MOST_PASSAGES):
        raise InputError(f"trains a day must not be negative, and must add up to between 1 and {_MOST_PASSAGES:,}")
    if not 0 <= final_cost < math.inf:
        raise InputError(f"final_cost must be finite and not negative, not {final_cost}")
    steady = ThresholdSweep(model, sum(trains_by_day) / len(trains_by_day), repair_hours)
    chain = BeliefChain(model, 24 / max(trains_by_day))
    # A threshold looks at P(faulty) alone, so each level's hard shares are weighed as they occur in the steady state.
    mix = np.stack([np.interp(chain.levels, steady.levels, share) for share in steady.mix.T], axis=1)
    end = 24 * len(trains_by_day)
    hours = np.append(0, passage_hours(trains_by_day))  # the start, then each passage
    last_before_crew = np.searchsorted(hours, hours + repair_hours + 1e-6) - 1

    @lru_cache(maxsize=1024)
    def moves(elapsed: float) -> Floats:
        return drift(chain.generator, elapsed)[0]

    @lru_cache(maxsize=16)
    def step(headway: float) -> Floats:
        return chain.passage(chain.beliefs @ moves(headway))

    visit = moves(repair_hours) @ np.array([costs.false_dispatch, costs.intervention, costs.intervention])
    untended = np.zeros((len(hours), 3))  # from each state, the failed passages to come if no crew ever does
    renewed = np.zeros(len(hours))  # the value of a new beacon
    thresholds = np.ones(len(hours))
    value = final_cost * chain.beliefs @ moves(end - hours[-1]) @ _FAULTY
    for now in reversed(range(len(hours))):
        if now + 1 < len(hours):
            headway = round(hours[now + 1] - hours[now], 7)
            untended[now] = moves(headway) @ (_FAULTY + untended[now + 1])
            value = chain.beliefs @ (costs.failed_passage * moves(headway) @ _FAULTY) + step(headway) @ value
        renewed[now] = value[0]
        if hours[now] + repair_hours <= end:
            then = last_before_crew[now]
            meanwhile = untended[now] - moves(round(hours[then] - hours[now], 7)) @ untended[then]
            order = chain.beliefs @ (visit + costs.failed_passage * meanwhile) + renewed[then]
            gain = (mix * (value - order).reshape(-1, len(HARD_SHARES))).sum(axis=1)
            thresholds[now] = _crossing(chain.levels, gain)
            value = np.minimum(value, order)
    return Plan(hours[1:], np.clip(thresholds[1:], steady.lowest, HIGHEST), float(renewed[0]))


def _crossing(levels: Floats, gain: Floats) -> float:
    """The belief from which ordering gains over waiting."""
    waits = np.flatnonzero(gain <= 0)
    if not len(waits):
        return 0.0
    around = slice(waits[-1], waits[-1] + 2)
    return float(np.interp(0, gain[around], levels[around]))
