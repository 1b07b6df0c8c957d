"""The passages of a network's units, a day at a time, before any of them is known to alarm."""

import numpy as np

from beaconwatch_engine.arrays import Codes, Times
from beaconwatch_engine.simulation.network import Network
from beaconwatch_engine.simulation.roster import Roster


class Traffic:
    def __init__(self, network: Network) -> None:
        self._network = network
        self.roster = Roster(network.timetable)
        # The passages of night trains that belong to a later day.
        self._later = (np.empty(0, np.int64), np.empty(0, np.int32), np.empty(0, np.int32))

    def day(self, day: int) -> tuple[Times, Codes, Codes]:
        """Time, unit and beacon from this midnight to the next, in order of time. Call it for each day in turn."""
        timetable = self._network.timetable
        midnight, running = timetable.midnight(day), timetable.running(day)
        time, trip, beacon = self._network.passages(running)
        time = np.append(self._later[0], time + midnight)
        unit = np.append(self._later[1], self.roster.assign(midnight, running)[trip])
        beacon = np.append(self._later[2], beacon)
        # Sorting keys that carry their own position is stable, and several times quicker than a stable argsort.
        order = np.sort((time - midnight) << 32 | np.arange(len(time))) & 0xFFFFFFFF
        now, later = np.split(order, [np.count_nonzero(time < timetable.midnight(day + 1))])
        self._later = time[later], unit[later], beacon[later]
        return time[now], unit[now], beacon[now]
