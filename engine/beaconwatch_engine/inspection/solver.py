"""The long-run indicators without sampling.

Every replacement renews a section, and the phase of the inspections at one replacement depends only on that at the
last. So the yearly amount of anything is its mean over a life, divided by the mean life, from the stationary phase.
"""

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.inspection.indicators import Flows, Indicators, indicators
from beaconwatch_engine.inspection.model import YEAR, Line
from beaconwatch_engine.inspection.stay import CELLS, Stay, stay
from beaconwatch_engine.inspection.watch import Watch, watch


def watches(line: Line) -> list[list[Watch]]:
    """By technology and state. They do not depend on the periods, so a search computes them once."""
    line.check_detectable()
    return [[watch(line, technology, state) for state in range(len(line.states))] for technology in line.technologies]


def solve(line: Line, known_watches: list[list[Watch]] | None = None) -> Indicators:
    flows, states = Flows.zeros(line), range(len(line.states))
    urgent = np.array([[line.urgent_share(detector, state) for detector in line.detectors] for state in states])
    for technology, by_state in zip(line.technologies, known_watches or watches(line), strict=True):
        lost = np.array([one.lost for one in by_state])
        stays: dict[tuple[int, float], Stay] = {}
        for index, segment in enumerate(line.segments):
            keys = [(state, line.wear_speed(segment, state) if state < line.failed else 1.0) for state in states]
            stays |= {key: stay(line, *key, by_state[key[0]]) for key in keys if key not in stays}
            found, hours = _life([stays[key] for key in keys])
            lives = segment.sections * technology.share * YEAR / hours.sum()
            flows.replacements[index] += lives * found
            flows.corrective[index] += lives * (found * urgent).sum()
            flows.lost_round_trips[index] += lives * (found * urgent * lost).sum()
            flows.hours[index] += lives * hours
    return indicators(line, flows)


def _life(stays: list[Stay]) -> tuple[Floats, Floats]:
    """Over one life: the chance of ending in each state by each detector, and the mean hours in each state."""
    reach = [np.eye(CELLS + 1)]
    for one in stays[:-1]:
        reach.append(reach[-1] @ one.onward)
    renewal = sum(entry @ one.replaced for entry, one in zip(reach, stays, strict=True))
    # A trace of mixing makes the stationary phase unique even if every duration is fixed.
    mixing = 1e-9
    phase = np.linalg.solve(np.eye(CELLS + 1) - (1 - mixing) * np.transpose(renewal), np.full(CELLS + 1, mixing))
    entries = [phase / phase.sum() @ entry for entry in reach]
    found = np.array([entry @ one.found for entry, one in zip(entries, stays, strict=True)])
    return found, np.array([entry @ one.hours for entry, one in zip(entries, stays, strict=True)])
