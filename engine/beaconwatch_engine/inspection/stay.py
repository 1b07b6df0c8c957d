"""One stay in one state: how it ends, how long it lasts, and where it leaves the calendar of inspections.

Rounds keep to their calendar whatever happens to a section. The calendar of one periodic detector, the lead, is
followed from state to state: its period is cut into `CELLS` phases, and one more stands for the instant of a round.
Any other periodic detector is at a random point of its period when the state is entered.
"""

from dataclasses import dataclass

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.inspection.model import YEAR, Line
from beaconwatch_engine.inspection.watch import HORIZON, Watch

CELLS = 64
_PERIODS = 32  # a stay longer than this ends at a random phase
_SCALES = np.append(0, np.geomspace(1e-7, HORIZON, 2400))
_EARLINESS = 0.5 - (np.arange(CELLS) + 0.5) / CELLS
_FROM, _TO = np.ogrid[:CELLS, :CELLS]
_SHIFT = _TO - _FROM  # cells from entry to exit if no round lies between


@dataclass(frozen=True)
class Stay:
    """Each array's first axis is the phase at entry."""

    onward: Floats  # to the phase at which the next state is entered
    replaced: Floats  # to the phase at which the section is replaced
    found: Floats  # to the detector that had it replaced
    hours: Floats


def lead_detector(line: Line) -> int | None:
    """The periodic detector that sees most kinds of defect, and the slowest of those."""

    def rank(index: int) -> tuple[int, float]:
        detector = line.detectors[index]
        seen = sum(line.alarm_chance(detector, state) > 0.01 for state in range(1, len(line.states)))
        return seen, detector.period or 0

    return max((index for index, one in enumerate(line.detectors) if one.period), key=rank, default=None)


def stay(line: Line, state: int, wear_speed: float, watch: Watch) -> Stay:
    lead = lead_detector(line)
    period = YEAR if lead is None else line.detectors[lead].period or YEAR
    miss = 1.0 if lead is None else 1 - line.alarm_chance(line.detectors[lead], state)
    hours, exits, waiting = _race(line, state, wear_speed, watch, lead, period)
    middle = (hours[1:] + hours[:-1]) / 2 / period
    if waiting[-1] * miss ** middle[-1] > 1e-6:
        raise InputError(f"a stay in the state {line.states[state].name} can outlast a billion years")
    spent = np.diff(hours) * (waiting[1:] + waiting[:-1]) / 2
    onward, *by_detector, time = _fold(np.vstack([exits, spent]), middle, miss)
    found = np.column_stack([moves.sum(axis=1) for moves in by_detector])
    replaced = np.sum(by_detector, axis=0)
    if lead is not None and miss < 1:
        found[:, lead] = replaced[:, CELLS] = np.maximum(1 - onward.sum(axis=1) - found.sum(axis=1), 0)
    return Stay(onward, replaced, found, time.sum(axis=1))


def _race(
    line: Line, state: int, wear_speed: float, watch: Watch, lead: int | None, period: float
) -> tuple[Floats, Floats, Floats]:
    """Without the lead: a grid of hours, the exits in each interval (onward, then by detector), and who is left."""
    law = line.states[state].sojourn
    marks = law.landmarks / wear_speed if law else np.array([HORIZON])
    hours = np.unique(np.concatenate([_SCALES, np.arange(CELLS * _PERIODS + 1) * period / CELLS, watch.hours, marks]))
    hours = hours[hours <= min(max(marks.max(), _SCALES[1]), HORIZON)]
    clocks = np.ones((len(line.detectors) + 2, len(hours)))  # independent chances of no exit: wear, rounds, the watch
    if law:
        clocks[0, 1:] = law.survival(hours[1:] * wear_speed)
    for index, detector in enumerate(line.detectors):
        if detector.period and index != lead and (chance := line.alarm_chance(detector, state)):
            rounds = np.floor(hours / detector.period)
            clocks[index + 1] = (1 - chance) ** rounds * (1 - chance * (hours / detector.period - rounds))
    clocks[-1] = np.exp(-np.interp(hours, watch.hours, watch.hazard))
    waiting = clocks.prod(axis=0)
    kept = max(np.count_nonzero(waiting > 1e-15) + 1, 2)
    hours, clocks, waiting = hours[:kept], clocks[:, :kept], waiting[:kept]

    hazards = np.maximum(-np.diff(clocks), 0) / np.maximum(clocks[:, 1:] + clocks[:, :-1], 1e-300)
    exits = hazards / np.maximum(hazards.sum(axis=0), 1e-300) * -np.diff(waiting)
    interval = np.minimum(np.searchsorted(watch.hours, hours[:-1], side="right"), len(watch.hours) - 1) - 1
    exits[1:-1] += exits[-1] * watch.shares[:, interval]
    return hours, exits[:-1], waiting


def _fold(amounts: Floats, periods: Floats, miss: float) -> Floats:
    """For each row of amounts that fall `periods` after entry: what the lead's rounds leave, from phase to phase."""
    near, last = np.searchsorted(periods, [_PERIODS, _PERIODS - 1])
    whole, part = np.divmod(periods[:near], 1)
    unseen, unseen_far = miss**whole, miss ** (periods[near:] - 0.5)
    # An amount is shared between the two nearest cells, which keeps its mean phase.
    from_cell, from_round = np.divmod(part * CELLS, 1), np.divmod(np.clip(part * CELLS - 0.5, 0, CELLS - 1), 1)
    moves = np.zeros((len(amounts), CELLS + 1, CELLS + 1))
    for move, amount in zip(moves, amounts, strict=True):
        if not amount.any():
            continue
        left, far = amount[:near] * unseen, amount[near:] @ unseen_far
        # A tail that dies away is a little heavier early in the period (Euler and Maclaurin).
        tail = (far + min(left[last:].sum(), far) * _EARLINESS) / CELLS
        shifts = _shared(left, *from_cell) + np.convolve(tail, [0.5, 0.5])
        same_period = np.where(_SHIFT >= 0, shifts[np.abs(_SHIFT)], 0)
        next_period = np.where(_SHIFT <= 0, shifts[CELLS - np.abs(_SHIFT)], 0)
        move[:CELLS, :CELLS] = same_period + miss * next_period
        move[CELLS, :CELLS] = _shared(left, *from_round)[:CELLS] + tail
    return moves


def _shared(amounts: Floats, cell: Floats, beyond: Floats) -> Floats:
    index, over = cell.astype(int), amounts * beyond
    return np.asarray(np.bincount(index, amounts - over, CELLS + 1) + np.bincount(index + 1, over, CELLS + 1), float)
