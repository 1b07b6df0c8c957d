"""One passage, step by step: bring both assets to its time, exchange messages, and keep count."""

from typing import TypeAlias

import numpy as np

from beaconwatch_engine.arrays import HOUR, Rows, Times
from beaconwatch_engine.compiled import inline
from beaconwatch_engine.diagnosis.chains import (
    HOURS,
    Row,
    advance_beacon,
    advance_view,
    consult_line,
    enter_line,
    start_beacon,
)
from beaconwatch_engine.diagnosis.messages import ToBeacon, already_there, update_own_odds
from beaconwatch_engine.diagnosis.silence import advance_beacon_in_silence
from beaconwatch_engine.diagnosis.state import NEVER, NONE

# The beacon's belief at the time of the passage, hours late, and P(the fault was already there).
Then: TypeAlias = tuple[ToBeacon, float, tuple[float, float]]

BACKDATED = HOUR  # behind the train's other passages in the area


@inline
def beacon_then(beacon: Row, time: int, lone: bool, origin: int, day_starts: Times, model: Row) -> Then:
    """Move the beacon on to the passage or, for a late one, find how much of its belief applied then."""
    if beacon.time == NEVER:
        start_beacon(beacon, min(origin, time) if lone else time, model)
    if time >= beacon.time:
        if lone:
            advance_beacon_in_silence(beacon, time, day_starts, model)
        else:
            advance_beacon(beacon, (time - beacon.time) * HOURS, model)
        beacon.time = time
        return (beacon.functional, beacon.intermittent, beacon.hard), 0.0, (1.0, 1.0)
    if beacon.time - time > model.late:  # its time came from a clock that was far ahead
        beacon.time = time
    late_hours = (beacon.time - time) * HOURS
    share = already_there(beacon, late_hours)
    intermittent, hard = beacon.intermittent * share[0], beacon.hard * share[1]
    functional = beacon.functional + (beacon.intermittent - intermittent) + (beacon.hard - hard)
    return (functional, intermittent, hard), late_hours, share


@inline
def _find_view(train: Row, train_row: int, area: int, time: int, views: Rows, tally: Row, model: Row) -> int:
    row: int = train.first_view
    while row != NONE and views[row].area != area:
        row = views[row].next
    if row == NONE:
        row = tally.views
        tally.views += 1
        view = views[row]
        view.area, view.train, view.next, view.time = area, train_row, train.first_view, time
        view.sound_calm, view.faulty_calm = 1 - model.train_prior, model.train_prior
        train.first_view = row
    train.last_used_view, train.dirty = row, 1
    return row


@inline
def view_for(train: Row, train_row: int, area: int, time: int, views: Rows, tally: Row, model: Row) -> int:
    """The area's view of the train. Old passages run through a second view, which accuses and clears nobody."""
    row: int = train.last_used_view
    if row == NONE or views[np.uint32(row)].area != area:
        row = _find_view(train, train_row, area, time, views, tally, model)
    if time <= train.fitted or BACKDATED < views[np.uint32(row)].time - time <= model.late:
        row = _find_view(train, train_row, ~area, time, views, tally, model)
    return row


@inline
def move_view(view: Row, time: int, line: int, lines: Rows, model: Row) -> bool:
    """Bring a view to the passage. True if it now shares the line's belief in interference."""
    advance_view(view, abs(time - view.time) * HOURS, model)  # a two-state chain runs alike in both directions
    view.time = time
    if view.line != line:
        enter_line(view, line, model)
    return line != NONE and consult_line(view, lines[np.uint32(line)], time, model)


@inline
def tell_line(line: Row, view: Row) -> None:
    line.calm, line.jammed = view.sound_calm + view.faulty_calm, view.sound_jammed + view.faulty_jammed
    line.dirty = 1


@inline
def count_passage(asset: Row, all_well: float, noise: float, shape: float, model: Row) -> None:
    asset.passages += 1
    asset.exposure += all_well
    asset.dirty = 1
    if noise or not asset.passages & 31:  # a silent passage moves the odds too little to be worth a division
        asset.noise += noise
        update_own_odds(asset, shape, model)
