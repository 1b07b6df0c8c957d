"""What probably caused each passage's outcome, counted by cell of the alarm table and by asset."""

from typing import NamedTuple

import numpy as np

from beaconwatch_engine.arrays import Codes, Floats, Times
from beaconwatch_engine.compiled import inner
from beaconwatch_engine.smoothing.stretch import NONE
from beaconwatch_engine.smoothing.sum_product import BEACONS, LINES, TRAINS, Factors

ALARMS, PASSAGES = range(2)


class Causes(NamedTuple):
    """Alarms that a state raised by itself, and passages at which it held."""

    table: Floats  # [ALARMS or PASSAGES, beacon state, train state], within the times being counted
    interference: Floats  # [ALARMS or PASSAGES], likewise
    beacons: Floats  # [ALARMS or PASSAGES, beacon, state], with a functional train
    trains: Floats  # [ALARMS or PASSAGES, train, state], at a functional beacon

    @classmethod
    def none(cls, beacons: int, trains: int) -> "Causes":
        return cls(np.zeros((2, 3, 2)), np.zeros(2), np.zeros((2, beacons, 3)), np.zeros((2, trains, 3)))


@inner
def count_causes(
    factors: Factors, time: Times, beacon: Codes, train: Codes, counted: tuple[int, int], noise: Floats, causes: Causes
) -> None:
    """Add every passage to `causes`, and set its `noise`: the chance that it raised a background alarm."""
    told, table, spoils = factors.messages, factors.table, factors.spoils
    for row in range(len(time)):
        alarm, jammed, background = factors.alarm[row], told[row, LINES, 1], factors.background[row]
        own = told[row, BEACONS, 0] * told[row, TRAINS, 0] * (background - table[0, 0])
        for state in range(3):
            own += told[row, BEACONS, state] * (
                told[row, TRAINS, 0] * table[state, 0] + told[row, TRAINS, 1] * table[state, 1]
            )
        spoilt, counts = jammed * spoils, counted[0] <= time[row] < counted[1]
        scale = 1 / (own + (1 - own) * spoilt if alarm else (1 - own) * (1 - spoilt))
        if counts:
            causes.interference[ALARMS] += spoilt * scale * alarm
            if_jammed = own + (1 - own) * spoils if alarm else (1 - own) * (1 - spoils)
            causes.interference[PASSAGES] += jammed * if_jammed * scale

        # A beacon is seldom unknown unless it alarms, so such passages would overstate the background.
        for cell in range(6 if beacon[row] != NONE else 2):
            state, train_state = cell >> 1, cell & 1
            if cell == 0 and beacon[row] == NONE:
                continue
            chance = table[state, train_state] if cell else background
            weight = told[row, BEACONS, state] * told[row, TRAINS, train_state] * scale
            raised = weight * chance * alarm
            held = weight * (chance + (1 - chance) * spoilt if alarm else (1 - chance) * (1 - spoilt))
            if counts:
                causes.table[ALARMS, state, train_state] += raised
                causes.table[PASSAGES, state, train_state] += held
            if train_state == 0:
                causes.beacons[ALARMS, beacon[row], state] += raised
                causes.beacons[PASSAGES, beacon[row], state] += held
            if state == 0:
                causes.trains[ALARMS, train[row], train_state] += raised
                causes.trains[PASSAGES, train[row], train_state] += held
            if cell == 0:
                noise[row] = raised
