"""Silent passages that a log of alarms only leaves out, inferred from traffic.

Unseen passages are taken as a Poisson process, so n expected ones all stay silent with chance exp(-n * P(alarm)).
"""

import math

from beaconwatch_engine.arrays import DAY, HOUR, Times
from beaconwatch_engine.compiled import inline
from beaconwatch_engine.diagnosis.chains import FLOOR, HOURS, Row, advance_beacon
from beaconwatch_engine.diagnosis.counter import service_day
from beaconwatch_engine.diagnosis.messages import Causes, tell_beacon
from beaconwatch_engine.diagnosis.state import NEVER

TRAIN_PACE = 80.0  # beacons an hour while running: about one a kilometre
# A long quiet spell may mean that the train is parked, so it counts for this many passages at most.
LONGEST_SILENCE = 16.0


@inline
def _traffic_clock(time: int, midnight: int, model: Row) -> float:
    days, rest = divmod(time - midnight, DAY)
    hour, part = divmod(rest, HOUR)
    so_far = model.traffic_so_far
    return float(days + so_far[hour] + part * HOURS * (so_far[hour + 1] - so_far[hour]))


@inline
def _days_of_traffic(start: int, end: int, day_starts: Times, model: Row) -> float:
    midnight = day_starts[service_day(day_starts, end)] - int(model.day_start_hour * HOUR)
    return _traffic_clock(end, midnight, model) - _traffic_clock(start, midnight, model)


@inline
def advance_beacon_in_silence(beacon: Row, time: int, day_starts: Times, model: Row) -> None:
    """Move a beacon on to `time`, given that no train alarmed at it meanwhile."""
    days = _days_of_traffic(beacon.time, time, day_starts, model)
    passages = days * (beacon.trains_per_day or model.trains_per_day)
    hours = (time - beacon.time) * HOURS
    background = min(model.background * beacon.factor, model.loudest_background)
    beacon.exposure += passages * beacon.functional
    # Steps shrink towards the present, where a fault that has only just begun must survive.
    left = 1.0
    while left > 0:
        step = left if left * passages < 0.5 else left / 3
        advance_beacon(beacon, hours * step / 2, model)
        unseen = min(passages * step, 50.0)
        intermittent, hard = 1 - model.silent[1, 0] - background, 1 - model.silent[2, 0] - background
        tell_beacon(beacon, (1.0, math.exp(-unseen * intermittent), math.exp(-unseen * hard)))
        advance_beacon(beacon, hours * step / 2, model)
        left -= step


@inline
def advance_line_in_silence(line: Row, time: int, day_starts: Times, model: Row) -> None:
    """Move a line on to `time`, given that other trains on it raised no alarm."""
    if line.time == NEVER or time <= line.time:
        return
    hours, days = (time - line.time) * HOURS, _days_of_traffic(line.time, time, day_starts, model)
    # Passages come in runs. Up to one train's worth may be the alarming train's own, which its view has counted.
    others = max(line.passages_per_day * days - TRAIN_PACE * hours, 0.0)
    gone = others * (1 - model.passes_interference) + line.trains_per_day * days + model.line_rate * hours + FLOOR
    begun = line.calm * model.line_rate * model.line_share * hours * -math.expm1(-gone) / gone
    calm = line.calm + line.jammed * model.line_rate * hours * -math.expm1(-gone) / gone
    jammed = line.jammed * math.exp(-gone) + begun + FLOOR
    line.calm, line.jammed, line.time = calm / (calm + jammed) + FLOOR, jammed / (calm + jammed), time
    line.dirty = 1


@inline
def unseen_by_train(view: Row, hours: float) -> tuple[float, float]:
    """Silent passages between two alarms of a train: those just after the last, and those just before this one."""
    unseen = hours * TRAIN_PACE if view.passages else 2 * LONGEST_SILENCE
    after_last = min(unseen, LONGEST_SILENCE)
    return after_last, min(unseen - after_last, LONGEST_SILENCE / 2)


@inline
def silent_run(passages: float, model: Row) -> Causes:
    """The message to a view from this many passages without an alarm."""
    sound, faulty, passes = 1 - model.background, model.silent[0, 1], model.passes_interference
    return (
        math.exp(passages * (sound - 1)),
        math.exp(passages * (faulty - 1)),
        math.exp(passages * (sound * passes - 1)),
        math.exp(passages * (faulty * passes - 1)),
    )
