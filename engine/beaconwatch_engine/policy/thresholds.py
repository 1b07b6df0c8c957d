"""The belief at which to order a crew, from Bellman's average-cost equation.

With g the cost per hour, and V(b) the value of waiting at belief b relative to a new beacon:

    V(b) = C2 P(faulty) - g headway + P(silence) V(b after silence) + P(alarm) min(V, order)(b after alarm)
    order(b) = C2 (passages over a fault until the crew comes) + C1 P(healthy then) + C3 P(faulty then) - g repair

Trains are taken as healthy, since the diagnosis has already discounted the alarms of those that are not.
"""

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.policy.belief_chain import GRID, BeliefChain, Fault, crossing, from_log_odds, log_odds
from beaconwatch_engine.policy.costs import Costs

HIGHEST = 0.9999  # the threshold where no repair is worth its cost
_LOWEST = 1e-6
_MAX_IMPROVEMENTS = 30
_BISECTIONS = 12


def order_threshold(
    model: Model, costs: Costs, trains_per_day: float, repair_hours: float, availability_floor: float | None = None
) -> float:
    """The P(faulty) at or above which, just after an alarm, ordering a crew costs least. Strictly inside (0, 1).

    With a floor, the highest threshold up to that optimum whose availability meets it. If none does, the one that
    orders at every alarm.
    """
    chain = BeliefChain(Fault.of(model, trains_per_day), trains_per_day, repair_hours)
    lowest = lowest_threshold(chain)
    optimum = min(max(_optimum(chain, costs), lowest), HIGHEST)
    if availability_floor is None or 1 - chain.long_run(optimum)[0] >= availability_floor:
        return optimum
    meets, fails = float(log_odds(lowest)), float(log_odds(optimum))
    if 1 - chain.long_run(lowest)[0] < availability_floor:
        return lowest
    for _ in range(_BISECTIONS):
        middle = (meets + fails) / 2
        if 1 - chain.long_run(from_log_odds(middle))[0] >= availability_floor:
            meets = middle
        else:
            fails = middle
    return from_log_odds(meets)


def lowest_threshold(chain: BeliefChain) -> float:
    """Halfway, in log-odds, between a beacon that never alarms and one that has just alarmed once."""
    resting = chain.resting_belief()
    alarmed = float(np.interp(resting, GRID, chain.after_alarm))
    return min(max(from_log_odds(float(log_odds(resting) + log_odds(alarmed)) / 2), _LOWEST), HIGHEST)


def order_cost(chain: BeliefChain, costs: Costs, belief: Floats) -> Floats:
    """What is expected to be spent from an order at this belief until its crew has left."""
    faulty, faulty_hours = chain.fault.drift(belief, chain.repair_hours)
    visit = costs.false_dispatch * (1 - faulty) + costs.intervention * faulty
    return visit + costs.failed_passage * faulty_hours / chain.headway


def _optimum(chain: BeliefChain, costs: Costs) -> float:
    """Howard's policy iteration."""
    scale = max(costs.false_dispatch, costs.failed_passage, costs.intervention)
    if not costs.failed_passage or costs.failed_passage / scale < 1e-12:
        return 1.0
    costs = Costs(
        false_dispatch=costs.false_dispatch / scale,
        failed_passage=costs.failed_passage / scale,
        intervention=costs.intervention / scale,
    )
    waiting = costs.failed_passage * chain.faulty_hours / chain.headway
    ordering = order_cost(chain, costs, chain.after_alarm)
    orders = (chain.after_alarm >= 0.5).astype(float)
    for _ in range(_MAX_IMPROVEMENTS):
        per_hour, value = chain.solve(orders, waiting + chain.alarm_chance * orders * ordering)
        saved = per_hour * chain.repair_hours
        better = (ordering - saved <= chain.on_alarm @ value).astype(float)
        if np.array_equal(better, orders):
            break
        orders = better
    return crossing(order_cost(chain, costs, GRID) - saved - value)
