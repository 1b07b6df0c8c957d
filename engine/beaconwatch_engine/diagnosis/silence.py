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
RUN_LENGTH = 50.0  # beacons before a train stops or leaves the area, on average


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
def _stays_silent(passages: float, alarm: float) -> float:
    """Either every passage is silent, or the run ends before the first alarm."""
    ends = 1 / RUN_LENGTH
    running = math.exp(-passages * (alarm + ends))
    return running + (1 - running) * ends / (alarm + ends)


@inline
def advance_line_in_silence(line: Row, time: int, day_starts: Times, model: Row) -> None:
    """Move a line on to `time`, given that no train on it raised an alarm."""
    if line.time == NEVER or time <= line.time:
        return
    hours, days = (time - line.time) * HOURS, _days_of_traffic(line.time, time, day_starts, model)
    # Passages come in runs. One, that of the last alarm, is known to be under way; others are as likely as ever.
    others = max(line.passages_per_day * days - TRAIN_PACE * hours, 0.0)
    whole_runs = line.trains_per_day * days * max(1 - RUN_LENGTH / TRAIN_PACE / hours, 0.0)
    gone = max(others * (1 - model.passes_interference), whole_runs) + model.line_rate * hours + FLOOR
    gone -= math.log(_stays_silent(TRAIN_PACE * hours, 1 - model.passes_interference))
    begun = line.calm * model.line_rate * model.line_share * hours * -math.expm1(-gone) / gone
    calm = line.calm + line.jammed * model.line_rate * hours * -math.expm1(-gone) / gone
    jammed = line.jammed * math.exp(-gone) + begun + FLOOR
    line.calm, line.jammed, line.time = calm / (calm + jammed) + FLOOR, jammed / (calm + jammed), time
    line.dirty = 1


@inline
def silent_run(passages: float, model: Row) -> Causes:
    """The message to a view from the time of this many passages without an alarm. The line counts its own silence."""
    sound, faulty = _stays_silent(passages, model.background), _stays_silent(passages, 1 - model.silent[0, 1])
    return sound, faulty, sound, faulty
