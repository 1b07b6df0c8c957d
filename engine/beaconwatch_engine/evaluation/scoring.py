"""What a policy's orders came to, as a tally for each asset. Tallies add up."""

import numpy as np

from beaconwatch_engine.arrays import HOUR, Floats, Rows, Times
from beaconwatch_engine.evaluation.faults import FOR_EVER, GRACE, NO_FAULT, Exposure, Faults
from beaconwatch_engine.policy.costs import Costs

TALLY = np.dtype(
    [
        (name, "f8")
        for name in (
            "orders",
            "false_dispatches",
            "repeats",  # further orders during one fault
            "faults",  # that met a passage, or got an order
            "found",
            "delay_hours",  # from the start of each fault that was found to its first order
            "failed_passages",
            "down_hours",
            "hours",
            "cost",
        )
    ]
)
FIRST, REPEAT, FALSE = range(3)


def judge(faults: Faults, asset: Times, time: Times) -> tuple[Times, Times]:
    """Whether each order is a fault's FIRST, a REPEAT or FALSE; and when each fault got its first, or FOR_EVER."""
    fault, by_time = faults.at(asset, time, GRACE), np.argsort(time, kind="stable")
    verdict, first = np.where(fault == NO_FAULT, FALSE, REPEAT), np.full(len(faults), FOR_EVER)
    true = by_time[fault[by_time] != NO_FAULT]
    found, positions = np.unique(fault[true], return_index=True)
    verdict[true[positions]], first[found] = FIRST, time[true[positions]]
    return verdict, first


def score_backtest(
    faults: Faults, exposure: Exposure, asset: Times, time: Times, hours: Floats, costs: Costs, repair_hours: float
) -> Rows:
    """Orders that changed nothing in the log. `hours` is how long each asset was watched.

    The cost is that which detection decides: false dispatches, and passages over a fault up to its first order. For
    availability, a fault ends `repair_hours` after its first order, unless it really ended sooner.
    """
    tally, first = _score_orders(faults, exposure, asset, time, hours)
    down = np.minimum((faults.end - faults.start) / HOUR, (first - faults.start) / HOUR + repair_hours)
    tally["down_hours"] = np.bincount(faults.asset, down, len(hours))
    tally["failed_passages"] = np.bincount(faults.asset, exposure.until(np.arange(len(faults)), first), len(hours))
    tally["cost"] = costs.false_dispatch * tally["false_dispatches"] + costs.failed_passage * tally["failed_passages"]
    return tally


def score_closed_loop(
    faults: Faults,
    exposure: Exposure,
    asset: Times,
    time: Times,
    hours: Floats,
    costs: Costs,
    visits: tuple[Times, Times],
) -> Rows:
    """Orders that sent crews, who made these visits (asset and time). The cost is the whole of it."""
    tally, _ = _score_orders(faults, exposure, asset, time, hours)
    healthy = faults.at(*visits, grace=1) == NO_FAULT  # a repair ends its fault at the very time of the visit
    tally["false_dispatches"] = np.bincount(visits[0], healthy, len(hours))
    tally["down_hours"] = np.bincount(faults.asset, (faults.end - faults.start) / HOUR, len(hours))
    tally["failed_passages"] = np.bincount(faults.asset, exposure.until(np.arange(len(faults))), len(hours))
    tally["cost"] = (
        costs.false_dispatch * tally["false_dispatches"]
        + costs.failed_passage * tally["failed_passages"]
        + costs.intervention * np.bincount(visits[0], ~healthy, len(hours))
    )
    return tally


def _score_orders(faults: Faults, exposure: Exposure, asset: Times, time: Times, hours: Floats) -> tuple[Rows, Times]:
    tally, (verdict, first) = np.zeros(len(hours), TALLY), judge(faults, asset, time)
    found = first != FOR_EVER
    tally["hours"], tally["orders"] = hours, np.bincount(asset, minlength=len(hours))
    for name, kind in (("false_dispatches", FALSE), ("repeats", REPEAT), ("found", FIRST)):
        tally[name] = np.bincount(asset, verdict == kind, len(hours))
    tally["faults"] = np.bincount(faults.asset, found | (exposure.until(np.arange(len(faults))) > 0), len(hours))
    tally["delay_hours"] = np.bincount(faults.asset, found * (first - faults.start) / HOUR, len(hours))
    return tally, first


def figures(totals: Rows) -> dict[str, Floats]:
    """What people read of summed tallies. A mean of nothing is NaN."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            **{name: totals[name] for name in ("orders", "false_dispatches", "faults")},
            "misses": totals["faults"] - totals["found"],
            "repeats": totals["repeats"],
            "delay_hours": totals["delay_hours"] / totals["found"],
            "failed_passages": totals["failed_passages"],
            "availability": 1 - totals["down_hours"] / totals["hours"],
            "cost": totals["cost"],
        }
