"""A stretch of log in arrays, with what is known of the railway that it ran on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from beaconwatch_engine.arrays import Codes, Flags, Floats, Mask, Rows, Times
from beaconwatch_engine.compiled import kernel
from beaconwatch_engine.diagnosis.model import LONE_ALARM

NONE = -1  # an unknown beacon, or no line
FAULTY = 3  # a finding that names no kind of fault; the others are the beacon's states

FINDING = np.dtype([("time", "i8"), ("on_train", "?"), ("asset", "i4"), ("finding", "u1"), ("renewed", "?")])


@dataclass(frozen=True, kw_only=True)
class Railway:
    """Assets are numbered from 0. The last three fields serve only to infer what a log of alarms leaves out."""

    trains: int
    line: Codes  # of each beacon, or NONE
    km: Floats | None = None  # of each beacon, or NaN
    trains_per_day: Floats | None = None  # over each beacon, or 0
    local_time: Callable[[Times], Times] = np.asarray

    @property
    def sizes(self) -> tuple[int, int, int]:
        """How many beacons, trains and lines."""
        return len(self.line), self.trains, int(self.line.max(initial=NONE)) + 1

    def line_at(self, beacon: Codes) -> Codes:
        return np.append(self.line, np.int32(NONE))[beacon]


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """Passages and crews' findings, in any order. The passages are either all LONE_ALARM or none of them."""

    railway: Railway
    time: Times
    train: Codes
    beacon: Codes  # or NONE
    alarm: Flags
    findings: Rows = field(default_factory=lambda: np.empty(0, FINDING))
    span: tuple[int, int] | None = None  # the time that the log covers, if more than its first to last passage

    @property
    def alarms_only(self) -> bool:
        return bool(len(self.alarm) and (self.alarm == LONE_ALARM).all())

    def __getitem__(self, rows: Mask | Times) -> "Stretch":
        return replace(
            self, time=self.time[rows], train=self.train[rows], beacon=self.beacon[rows], alarm=self.alarm[rows]
        )


def repeats(time: Times, train: Codes, beacon: Codes) -> Times:
    """The rows that are later copies of a passage: the same time, train and beacon."""
    order, _ = by_asset(train, time, 0)
    tied = (np.diff(time[order]) == 0) & (np.diff(train[order]) == 0)
    rows = order[np.union1d(np.flatnonzero(tied), np.flatnonzero(tied) + 1)]
    rows = rows[np.lexsort((beacon[rows], time[rows], train[rows]))]
    return rows[1:][np.all([np.diff(column[rows]) == 0 for column in (time, train, beacon)], axis=0)]


def by_asset(asset: Codes, time: Times, assets: int) -> tuple[Times, Times]:
    """Rows by asset and then by time, ties as given, and where each asset's begin. Rows of NONE are left out."""
    first = np.cumsum(np.bincount(asset + 1, minlength=assets + 1))
    first -= first[0]
    return _deal(np.ascontiguousarray(asset), np.argsort(time, kind="stable"), first), first


@kernel
def _deal(asset: Codes, rows: Times, first: Times) -> Times:
    order, free = np.empty(first[-1], np.int64), first.copy()
    for row in rows:
        if asset[row] != NONE:
            order[free[asset[row]]] = row
            free[asset[row]] += 1
    return order
