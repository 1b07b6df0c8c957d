"""Faults dated by their alarms, with hindsight and apart from the diagnosis, for a log that has no ground truth."""

import numpy as np

from beaconwatch_engine.arrays import DAY, HOUR, Codes, Floats, Times
from beaconwatch_engine.compiled import kernel
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.evaluation.faults import keys
from beaconwatch_engine.evaluation.hindsight import Alarms
from beaconwatch_engine.policy.rules import counted_alarm

PLAIN = 10.0  # the log of a likelihood ratio that chance seldom reaches
LASTING = 6 * HOUR  # longer than a burst of interference
NOISY_TRAIN = 10  # alarms within an hour either side


def likeliest_onset(alarm_times: Times, visit: int, trains_per_day: float, model: Model) -> int:
    """The alarm from which a faulty rate best explains the rest (Page's change point), or `visit` if none does.

    The alarms are in order. The true onset is earlier, by the wait for the first alarm.
    """
    healthy, *faulty = counted_alarm(model).tolist()
    alarms = np.arange(len(alarm_times), 0, -1)
    silent = np.maximum((visit - alarm_times) / DAY * trains_per_day - alarms, 0)
    evidence = np.max(
        [alarms * np.log(chance / healthy) + silent * np.log((1 - chance) / (1 - healthy)) for chance in faulty], axis=0
    )
    return int(alarm_times[evidence.argmax()]) if evidence.max(initial=0) > 0 else visit


def sustained_runs(alarms: Alarms, trains_per_day: Floats, model: Model) -> Times:
    """Rows of beacon, first alarm and last alarm, for each run too dense and too long to be anything but a fault."""
    own = keys(alarms.train, alarms.time)
    ordered = np.sort(own)
    heeded = ordered.searchsorted(own + HOUR) - ordered.searchsorted(own - HOUR) < NOISY_TRAIN
    alarms = Alarms(alarms.beacon[heeded], alarms.time[heeded], alarms.train[heeded])
    healthy, faulty, _ = counted_alarm(model).tolist()
    weights = np.log(faulty / healthy), np.log((1 - faulty) / (1 - healthy))
    first, last = _runs(alarms.beacon, alarms.time, alarms.train, trains_per_day, *weights)
    return np.column_stack([alarms.beacon[first], alarms.time[first], alarms.time[last]])


@kernel
def _runs(
    beacon: Codes, time: Times, train: Codes, trains_per_day: Floats, of_alarm: float, of_silence: float
) -> tuple[Times, Times]:
    """Page's cumulative sum. A train that alarms twice running may be at fault itself, and counts once."""
    firsts, lasts, count = np.empty(len(time), np.int64), np.empty(len(time), np.int64), 0
    first, last, total, peak = 0, 0, of_alarm, of_alarm
    for row in range(1, len(time) + 1):
        same = row < len(time) and beacon[row] == beacon[row - 1]
        if same:
            total += of_silence * max((time[row] - time[row - 1]) / DAY * trains_per_day[beacon[row]] - 1, 0)
        if not same or total <= max(peak - PLAIN, 0):
            if peak >= PLAIN and time[last] - time[first] >= LASTING:
                firsts[count], lasts[count] = first, last
                count += 1
            first, last, total, peak = row, row, of_alarm, of_alarm
        elif train[row] != train[row - 1]:
            total += of_alarm
            if total > peak:
                last, peak = row, total
    return firsts[:count], lasts[:count]
