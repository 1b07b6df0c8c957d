"""The belief that a beacon is faulty, as a Markov chain on a grid with one step for each passage.

Only numpy is imported: every replay solves this chain before its first passage.
"""

import math
from dataclasses import dataclass

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.errors import InputError

_SPACING = 0.3  # between nodes, in log-odds
GRID: Floats = np.concatenate([[0.0], 1 / (1 + np.exp(-np.arange(-15, 10, _SPACING))), [1.0]])
# A chance per passage that keeps every state reachable, so that the chain has one steady state.
_RARE = 1e-9
# Typically, a fault is this many passages old when a crew is ordered.
_AGE_AT_DETECTION = 3


def log_odds(probability: Floats | float) -> Floats:
    bounded = np.clip(probability, 1e-15, 1 - 1e-15)
    return np.asarray(np.log(bounded / (1 - bounded)))


def from_log_odds(value: float) -> float:
    return 1 / (1 + math.exp(-value))


@dataclass(frozen=True)
class Fault:
    """Intermittent and hard faults as one state, with the alarm odds and mean life of their mix at detection."""

    starts: float  # per hour
    ends: float
    true_alarm: float
    false_alarm: float

    @classmethod
    def of(cls, model: Model, trains_per_day: float) -> "Fault":
        if not (math.isfinite(trains_per_day) and trains_per_day > 0):
            raise InputError(f"trains_per_day must be finite and above 0, not {trains_per_day}")
        headway = 24 / trains_per_day
        rare = _RARE / headway
        onset = np.array([model.to_intermittent, model.to_hard]) + rare
        leaving = rare * np.eye(2) - model.beacon_generator()[1:, 1:]
        mix = np.linalg.solve(leaving.T + np.eye(2) / (_AGE_AT_DETECTION * headway), onset)
        mix /= mix.sum()
        life = float(mix @ np.linalg.solve(leaving, np.ones(2)))
        alarm = np.array(model.alarm)[:, 0]
        return cls(float(onset.sum()), 1 / life, float(mix @ alarm[1:]), float(alarm[0]))

    def drift(self, belief: Floats, hours: float) -> tuple[Floats, Floats]:
        """The belief after `hours` without news, and the hours that the beacon is expected to be faulty meanwhile."""
        rate = self.starts + self.ends
        steady = self.starts / rate
        forgotten = -math.expm1(-rate * hours)
        return belief + (steady - belief) * forgotten, steady * hours + (belief - steady) * forgotten / rate


class BeliefChain:
    """One headway and the passage that ends it, from each node of GRID. A crew can be ordered after an alarm."""

    def __init__(self, fault: Fault, trains_per_day: float, repair_hours: float) -> None:
        if not (math.isfinite(repair_hours) and repair_hours >= 0):
            raise InputError(f"repair_hours must be finite and not negative, not {repair_hours}")
        self.fault = fault
        self.headway = 24 / trains_per_day
        self.repair_hours = repair_hours
        before, self.faulty_hours = fault.drift(GRID, self.headway)
        self.alarm_chance = before * fault.true_alarm + (1 - before) * fault.false_alarm
        self.after_alarm = before * fault.true_alarm / self.alarm_chance
        self.after_silence = before * (1 - fault.true_alarm) / (1 - self.alarm_chance)
        self.on_alarm = _onto_grid(self.after_alarm)
        self.on_silence = _onto_grid(self.after_silence)
        self.faulty_on_arrival, self.faulty_hours_awaiting_crew = fault.drift(self.after_alarm, repair_hours)

    def resting_belief(self) -> float:
        """Where the belief settles while no train alarms."""
        return crossing(self.after_silence - GRID)

    def ordering(self, threshold: float) -> Floats:
        """For each node, the share of the beliefs it stands for that one alarm takes to the threshold."""
        margin = log_odds(self.after_alarm) - log_odds(threshold)
        # Beliefs crowd together where the drift outweighs the evidence, and a node then spans less.
        span = np.maximum(np.abs(np.gradient(log_odds(self.after_alarm))), 1e-9)
        return np.asarray(np.clip(margin / np.minimum(span, _SPACING) + 0.5, 0, 1))

    def solve(self, orders: Floats, cost: Floats) -> tuple[Floats, Floats]:
        """Cost per hour and each node's value relative to a new beacon, when a share `orders` of alarms sends a crew.

        `cost` is what a step from each node is expected to cost; it may have a column for each kind of cost.
        """
        sent = self.alarm_chance * orders
        moves = (self.alarm_chance - sent)[:, None] * self.on_alarm + (1 - self.alarm_chance)[:, None] * self.on_silence
        system = np.eye(len(GRID)) - moves
        # A visit leads to node 0, whose value is 0 by definition: its column is free to hold the cost per hour.
        system[:, 0] = self.headway + sent * self.repair_hours
        value = np.linalg.solve(system, cost)
        per_hour = value[0].copy()
        value[0] = 0
        return per_hour, value

    def long_run(self, threshold: float) -> tuple[float, float, float]:
        """The share of time spent faulty, then false dispatches and interventions per hour."""
        orders = self.ordering(threshold)
        sent = self.alarm_chance * orders
        counts = (
            self.faulty_hours + sent * self.faulty_hours_awaiting_crew,
            sent * (1 - self.faulty_on_arrival),
            sent * self.faulty_on_arrival,
        )
        faulty, false_dispatches, interventions = np.maximum(self.solve(orders, np.stack(counts, axis=1))[0], 0)
        return float(faulty), float(false_dispatches), float(interventions)


def crossing(excess: Floats) -> float:
    """The belief above which a quantity given on GRID is no longer positive."""
    positive = np.flatnonzero(excess > 0)
    if not len(positive):
        return 0.0
    last = positive[-1]
    if last == len(GRID) - 1:
        return 1.0
    return float(GRID[last] + (GRID[last + 1] - GRID[last]) * excess[last] / (excess[last] - excess[last + 1]))


def _onto_grid(beliefs: Floats) -> Floats:
    """Split each belief between its two neighbouring nodes, keeping its mean."""
    upper = np.clip(np.searchsorted(GRID, beliefs), 1, len(GRID) - 1)
    share = np.clip((beliefs - GRID[upper - 1]) / (GRID[upper] - GRID[upper - 1]), 0, 1)
    weights = np.zeros((len(beliefs), len(GRID)))
    rows = np.arange(len(beliefs))
    weights[rows, upper] = share
    weights[rows, upper - 1] = 1 - share
    return weights
