"""How the filter asks for attention."""

import numpy as np

from beaconwatch_engine.arrays import DAY, HOUR, Rows, Times
from beaconwatch_engine.compiled import inline
from beaconwatch_engine.diagnosis.chains import Row
from beaconwatch_engine.diagnosis.counter import day_rule_is_met
from beaconwatch_engine.diagnosis.state import CALL_WHEN_QUIET, KEPT_DOUBTS, NEVER, NONE, SKIP_RULE, SKIP_SUSPECT

BEACON_SUSPECT, RULE_MET, BEACON_QUIET, TRAIN_FAULTY, LINE_JAMMED, TRAIN_CLEAR = range(6)

# `row` is a beacon, a view (TRAIN_FAULTY), a line or a train (TRAIN_CLEAR). `day` ends the window of RULE_MET.
CALL = np.dtype([("kind", "i8"), ("passage", "i8"), ("row", "i8"), ("day", "i8"), ("probability", "f8")])
MOST_CALLS_PER_PASSAGE = 2 * KEPT_DOUBTS + 5

TALLY = np.dtype(
    [
        ("views", "i8"),
        ("passage", "i8"),
        ("calls", "i8"),
        ("urgent", "i8"),
        ("origin", "i8"),  # when the log began
        ("predicted", "i8"),
        ("loss", "f8"),
        ("likelihood", "f8"),  # a running product, since a logarithm per passage would double the cost
    ]
)

# A train meets a beacon every minute or so. Near certainty costs little waiting, so no threshold is derived for it.
TRAIN_FAULTY_ABOVE = 0.98
TRAIN_CLEAR_BELOW = 0.001
CLEAN_RUN = 32  # passages
LINE_JAMMED_ABOVE = 0.99
SAME_INTERFERENCE = 6 * HOUR


@inline
def _call(calls: Rows, tally: Row, kind: int, row: int, probability: float, day: int) -> None:
    call = calls[tally.calls]
    call.kind, call.passage, call.row, call.probability, call.day = kind, tally.passage, row, probability, day
    tally.calls += 1
    tally.urgent |= kind != TRAIN_CLEAR


@inline
def call_if_suspect(calls: Rows, tally: Row, row: int, beacon: Row, model: Row) -> None:
    if not beacon.watch & SKIP_SUSPECT and 1 - beacon.functional >= model.open_above:
        _call(calls, tally, BEACON_SUSPECT, row, 1 - beacon.functional, NONE)


@inline
def call_if_rule_met(
    calls: Rows, tally: Row, row: int, beacon: Row, alarms: Row, time: int, day_starts: Times, model: Row
) -> None:
    if model.p and not beacon.watch & SKIP_RULE:
        day = day_rule_is_met(alarms, time, beacon.time, day_starts, model)
        if day != NONE:
            _call(calls, tally, RULE_MET, row, 1 - beacon.functional, day)


@inline
def call_if_quiet(calls: Rows, tally: Row, row: int, beacon: Row, time: int) -> None:
    if beacon.watch & CALL_WHEN_QUIET and (1 - beacon.functional < beacon.quiet_below or time >= beacon.quiet_after):
        _call(calls, tally, BEACON_QUIET, row, 1 - beacon.functional, NONE)


@inline
def call_if_train_faulty(calls: Rows, tally: Row, row: int, view: Row) -> None:
    """Hourly while it lasts, since another area may have cleared the train in between."""
    faulty = view.faulty_calm + view.faulty_jammed
    if view.area >= 0 and faulty >= TRAIN_FAULTY_ABOVE and abs(view.time - view.accused) > HOUR:
        view.accused = view.time
        _call(calls, tally, TRAIN_FAULTY, row, faulty, NONE)


@inline
def call_if_train_clear(calls: Rows, tally: Row, view: Row) -> None:
    """Daily, since another area may have accused the train, and areas do not hear of each other's findings."""
    if view.time - view.cleared > DAY or view.accused != NEVER:
        faulty = view.faulty_calm + view.faulty_jammed
        clean = view.passages >= CLEAN_RUN and not view.recent << np.uint64(64 - CLEAN_RUN)
        if clean and view.area >= 0 and faulty < TRAIN_CLEAR_BELOW:
            view.cleared, view.accused = view.time, NEVER
            _call(calls, tally, TRAIN_CLEAR, view.train, faulty, NONE)


@inline
def call_if_jammed(calls: Rows, tally: Row, row: int, line: Row) -> None:
    if line.jammed >= LINE_JAMMED_ABOVE:
        if abs(line.time - line.noticed) > SAME_INTERFERENCE:
            _call(calls, tally, LINE_JAMMED, row, line.jammed, NONE)
        line.noticed = line.time
