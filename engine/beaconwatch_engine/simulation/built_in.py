"""A made-up railway: a grid of junctions joined by main lines, each with four branches from busy to quiet."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from beaconwatch_engine.arrays import DAY, HOUR, MINUTE, Mask
from beaconwatch_engine.simulation.network import Network
from beaconwatch_engine.simulation.timetable import EARTH_KM, Timetable

START = 1_736_121_600_000  # Monday 6 January 2025, 00:00 UTC
BEACONS = 2000

_CENTRE = (46.8, 2.5)
_JUNCTION_KM = 80
_BEACONS_PER_JUNCTION = 500
_MOST_JUNCTIONS = 49
# Trains a day, both directions together: the main lines, then each junction's branches.
_TRAFFIC = (32, 80, 16, 6, 2)
_QUIET_TRAFFIC = (2, 2, 1, 2, 1)
_DAILY, _WEEKDAYS, _EVEN_DAYS, _ODD_DAYS = range(4)


def built_in_network(beacons: int = BEACONS, start: int = START, quiet: bool = False) -> Network:
    """The network grows with its beacons. `start` is a midnight, and a quiet railway has one or two trains a day."""
    rng = np.random.default_rng(0)  # the map is the same whatever the seed of the faults
    places: list[complex] = []  # km east and north of the centre
    hops: list[tuple[int, int, int, int, int]] = []
    calendars: list[int] = []
    junctions = min(max(2, round(beacons / _BEACONS_PER_JUNCTION)), _MOST_JUNCTIONS)
    for stations, kind in _routes(junctions, places, rng):
        trains = (_QUIET_TRAFFIC if quiet else _TRAFFIC)[kind]
        km_an_hour = 70 if kind else 120
        phase = rng.uniform(0.1, 0.9)
        for train in range(max(trains, 2)):
            time = int((5 + 17.5 * (train + phase) / max(trains, 2)) * 60) * MINUTE
            for origin, destination in pairwise(stations[:: -1 if train % 2 else 1]):
                arrival = time + int(abs(places[origin] - places[destination]) / km_an_hour * HOUR)
                hops.append((len(calendars), origin, destination, time, arrival))
                time = arrival + MINUTE
            calendars.append(_EVEN_DAYS + train if trains == 1 else _WEEKDAYS if train % 8 >= 6 else _DAILY)
    calendar = np.array(calendars)

    def running(day: int) -> Mask:
        date = (start + DAY // 2) // DAY + day
        weekday = (date + 3) % 7 < 5  # 1 January 1970 was a Thursday
        return np.asarray(np.array([True, weekday, date % 2 == 0, date % 2 == 1])[calendar])

    lat = _CENTRE[0] + np.degrees(np.imag(places) / EARTH_KM)
    lon = _CENTRE[1] + np.degrees(np.real(places) / EARTH_KM / np.cos(np.radians(lat)))
    columns = np.array(hops).T
    trip, origins, destinations = columns[:3].astype(np.int32)
    timetable = Timetable(
        lat, lon, trip, origins, destinations, columns[3], columns[4], lambda day: start + day * DAY, running
    )
    return Network(timetable, beacons)


def _routes(junctions: int, places: list[complex], rng: np.random.Generator) -> Iterator[tuple[list[int], int]]:
    """Each route's stations, which are added to `places`, and its position in the table of traffic."""

    def add(place: complex, scatter: float) -> int:
        places.append(place + complex(*rng.uniform(-scatter, scatter, 2)))
        return len(places) - 1

    def between(start: int, end: int) -> list[int]:
        return [*(add(places[start] + (places[end] - places[start]) * k / 6, 2) for k in range(1, 6)), end]

    side = math.ceil(math.sqrt(junctions))
    for junction in range(junctions):
        add((complex(junction % side, junction // side) - (side - 1) * (0.5 + 0.5j)) * _JUNCTION_KM, 8)
    rows = [range(first, min(first + side, junctions)) for first in range(0, junctions, side)]
    for row in (*rows, *(range(first, junctions, side) for first in range(side))):
        for first in range(0, len(row) - 1, 2):
            stages = pairwise(row[first : first + 3])
            yield [row[first], *(station for start, end in stages for station in between(start, end))], 0
    for junction in range(junctions):
        for corner, kind in enumerate(rng.permutation(4).tolist()):
            end = add(places[junction] + (1 + 1j) * 1j**corner * rng.uniform(20, 28), 3)
            yield [junction, *between(junction, end)], kind + 1
