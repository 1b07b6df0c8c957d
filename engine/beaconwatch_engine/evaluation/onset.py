"""When a fault that a crew found most likely began, judged by the alarms before the visit."""

import numpy as np

from beaconwatch_engine.arrays import DAY, Times
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.policy.rules import counted_alarm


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
