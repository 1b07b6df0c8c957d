import numpy as np
import pytest
from scipy.linalg import expm

from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.policy.costs import Costs
from beaconwatch_engine.policy.horizon import finite_horizon, passage_hours
from beaconwatch_engine.policy.thresholds import HIGHEST, order_threshold, threshold_outcome

FRAIL = Model(to_intermittent=6e-4, to_hard=4e-4)


def test_far_from_the_end_it_is_the_steady_state():
    short, long = (finite_horizon(Model(), Costs(), [10] * days, 24) for days in (30, 60))
    steady = order_threshold(Model(), Costs(), 10, 24)
    assert long.thresholds[0] == pytest.approx(steady, abs=0.002)
    yearly = threshold_outcome(Model(), steady, 10, 24).cost(Costs())
    assert (long.cost - short.cost) / 30 * 365.25 == pytest.approx(yearly, rel=0.01)


def test_near_the_end_a_repair_pays_only_if_a_fault_left_behind_costs():
    assert finite_horizon(Model(), Costs(), [10] * 5, 24).thresholds[-15] == HIGHEST
    assert finite_horizon(Model(), Costs(), [10] * 5, 24, final_cost=100).thresholds[-15] < 0.9


def simulated_cost(hours, thresholds, end, costs, beacons=30_000):
    """The exact three-state filter, with crews that take a day."""
    rng = np.random.default_rng(1)
    alarm = np.array(FRAIL.alarm)[:, 0]
    state, belief = np.zeros(beacons, int), np.tile([1.0, 0, 0], (beacons, 1))
    due, total = np.full(beacons, np.inf), 0.0
    for before, now, after, threshold in zip([0, *hours[:-1]], hours, [*hours[1:], end + 1], thresholds, strict=True):
        moves, draw = expm(FRAIL.beacon_generator() * (now - before)), rng.random(beacons)
        state = (draw > moves[state, 0]) * 1 + (draw > 1 - moves[state, 2])
        alarmed = rng.random(beacons) < alarm[state]
        belief = belief @ moves * np.where(alarmed[:, None], alarm, 1 - alarm)
        belief /= belief.sum(axis=1, keepdims=True)
        due[np.isinf(due) & (1 - belief[:, 0] >= threshold) & (now + 24 <= end)] = now + 24
        visited = due < after - 1e-6
        total += costs.failed_passage * np.count_nonzero(state)
        total += np.where(state[visited], costs.intervention, costs.false_dispatch).sum()
        state[visited], belief[visited], due[visited] = 0, (1, 0, 0), np.inf
    return total / beacons


def test_with_varying_traffic_the_plan_costs_what_it_says_and_beats_a_fixed_threshold():
    trains, costs = [20, 20, 20, 2, 0, 20, 20, 1, 1, 1, 1], Costs()
    plan = finite_horizon(FRAIL, costs, trains, 24)
    found = simulated_cost(plan.hours, plan.thresholds, 24 * len(trains), costs)
    assert plan.cost == pytest.approx(found, rel=0.04)
    fixed = np.full(len(plan.hours), order_threshold(FRAIL, costs, np.mean(trains), 24))
    assert found < 0.97 * simulated_cost(plan.hours, fixed, 24 * len(trains), costs)


def test_passages_are_spread_over_their_days():
    assert passage_hours([2, 0, 1]) == pytest.approx([6, 18, 60])
    assert (passage_hours([0.5, 0, 0.5, 0.5, 0.25]) // 24).tolist() == [0, 3]


@pytest.mark.parametrize("trains", [[], [0, 0], [5, -1], [float("nan")], [1e9]])
def test_impossible_traffic_is_refused(trains):
    with pytest.raises(InputError, match="trains a day"):
        finite_horizon(Model(), Costs(), trains, 24)
