"""What every counting rule would have cost on one log, from a single pass over its alarms."""

from typing import NamedTuple

import numpy as np

from beaconwatch_engine.arrays import Codes, Floats, Mask, Times
from beaconwatch_engine.compiled import kernel
from beaconwatch_engine.evaluation.faults import GRACE, NO_FAULT, Exposure, Faults, keys
from beaconwatch_engine.policy.costs import Costs
from beaconwatch_engine.policy.rules import WINDOWS
from beaconwatch_engine.policy.window import MOST_ALARMS


class Alarms(NamedTuple):
    """Sorted by beacon, and then by time."""

    beacon: Codes
    time: Times
    train: Codes


def rule_costs(
    alarms: Alarms,
    day_starts: Times,
    renewals: tuple[Times, Times],
    faults: Faults,
    exposure: Exposure,
    band: Times,
    costs: Costs,
    false_order_lasts: int,
) -> Floats:
    """[band, p - 1, position in WINDOWS]: the cost of `score_backtest`, for the beacons of each band.

    `renewals` are the beacons and times of the repairs that empty a counter. `band` is each beacon's.
    """
    fault, everything = faults.at(alarms.beacon, alarms.time, GRACE), np.arange(len(faults))
    spared = np.where(fault == NO_FAULT, 0, exposure.until(fault) - exposure.until(fault, alarms.time))
    unit = np.searchsorted(np.sort(keys(*renewals)), keys(alarms.beacon, alarms.time))
    afresh: Mask = (np.diff(alarms.beacon, prepend=-1) != 0) | (np.diff(unit, prepend=-1) != 0)
    false, saved = np.zeros((2, int(band.max(initial=0)) + 1, MOST_ALARMS, len(WINDOWS)))
    _count(
        alarms.time, alarms.train, np.searchsorted(day_starts, alarms.time, "right"), band[alarms.beacon],
        afresh, fault, spared, np.array(WINDOWS), false_order_lasts, false, saved,
    )  # fmt: skip
    unwatched = np.bincount(band[faults.asset], exposure.until(everything), len(false))
    return np.asarray(costs.false_dispatch * false + costs.failed_passage * (unwatched[:, None, None] - saved))


@kernel
def _count(
    time: Times,
    train: Codes,
    day: Times,
    band: Times,
    afresh: Mask,
    fault: Times,
    spared: Times,
    windows: Times,
    false_order_lasts: int,
    false: Floats,
    saved: Floats,
) -> None:
    """The latest trains to alarm are kept newest first, so (p, n) is met if the p-th is under n days old."""
    most = false.shape[1]
    trains, days, held = np.zeros(most, np.int64), np.zeros(most, np.int64), 0
    busy_until, found = np.zeros(false.shape[1:], np.int64), np.full(false.shape[1:], -1)
    for row in range(len(time)):
        if afresh[row]:
            held = 0
            busy_until[:] = 0
        place = 0
        while place < held and trains[place] != train[row]:
            place += 1
        held = min(max(held, place + 1), most)
        for older in range(min(place, most - 1), 0, -1):
            trains[older], days[older] = trains[older - 1], days[older - 1]
        trains[0], days[0] = train[row], day[row]
        for p in range(held):
            for window in range(len(windows)):
                if day[row] - days[p] >= windows[window] or time[row] < busy_until[p, window]:
                    continue
                if fault[row] < 0:
                    false[band[row], p, window] += 1
                    busy_until[p, window] = time[row] + false_order_lasts
                elif found[p, window] != fault[row]:
                    saved[band[row], p, window] += spared[row]
                    found[p, window] = fault[row]
