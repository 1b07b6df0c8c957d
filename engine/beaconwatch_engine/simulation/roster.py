"""Which unit runs which trip."""

import numpy as np

from beaconwatch_engine.arrays import HOUR, MINUTE, Codes, Mask
from beaconwatch_engine.simulation.timetable import Timetable, to_space

_TURN_ROUND = 8 * MINUTE
# A unit is moved empty only after standing this long, or it would be missed where it stands.
_IDLE = 3 * HOUR
_EMPTY_KM_AN_HOUR = 50


class Roster:
    """A trip takes the unit that has waited longest at its first station, else the nearest idle one, else a new one."""

    def __init__(self, timetable: Timetable) -> None:
        first = np.flatnonzero(np.diff(timetable.trip, prepend=-1))
        last = np.append(first[1:], len(timetable.trip)) - 1
        self._origin, self._departs = timetable.origin[first], timetable.departs[first]
        self._destination, self._arrives = timetable.destination[last], timetable.arrives[last]
        self._stations = to_space(timetable.lat, timetable.lon)
        self._station = np.empty(0, np.int32)  # where each unit will stand
        self._ready = np.empty(0, np.int64)  # and from when

    @property
    def units(self) -> int:
        return len(self._station)

    def assign(self, midnight: int, running: Mask) -> Codes:
        """The unit of each trip, or -1 if it does not run. Call it for each day in turn."""
        units = np.full(len(running), -1, np.int32)
        trips = np.flatnonzero(running)
        for trip in trips[np.argsort(self._departs[trips], kind="stable")].tolist():
            unit = units[trip] = self._find(self._origin[trip], midnight + self._departs[trip])
            self._station[unit] = self._destination[trip]
            self._ready[unit] = midnight + self._arrives[trip] + _TURN_ROUND
        return units

    def _find(self, station: int, time: int) -> int:
        here = (self._station == station).nonzero()[0]
        if len(here) and self._ready[unit := here[self._ready[here].argmin()]] <= time:
            return int(unit)
        km = np.linalg.norm(self._stations[self._station] - self._stations[station], axis=1)
        able = np.flatnonzero(self._ready + _IDLE + km * (HOUR / _EMPTY_KM_AN_HOUR) <= time)
        if len(able):
            return int(able[km[able].argmin()])
        self._station, self._ready = np.append(self._station, station), np.append(self._ready, time)
        return self.units - 1
