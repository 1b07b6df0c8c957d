"""Two-terminal reliability: the chance that some route joins two stations.

Links are decided one at a time. All that the past can pass on is which of the stations that still have undecided
links are joined to which, so the work grows with the width of the network and not with its number of routes.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.reliability.chances import checked_chances

Groups: TypeAlias = tuple[int, ...]  # for each station of the frontier, the group of those that it is joined to
_DOWN, _ORIGIN, _DESTINATION = -1, 0, 1
_CUT, _JOINED = 0, 1  # the two outcomes, which come before the undecided states of each step
_MOST_STATES = 20_000


class RailNetwork:
    """Links by name, each between two stations and usable both ways. Stations in `fallible` can fail as well."""

    def __init__(
        self, links: Mapping[str, tuple[str, str]], origin: str, destination: str, fallible: Collection[str] = ()
    ) -> None:
        stations = {station for ends in links.values() for station in ends}
        for role, station in (("origin", origin), ("destination", destination), *(("station", s) for s in fallible)):
            if station not in stations:
                raise InputError(f"the {role} `{station}` is at the end of no link")
        if origin == destination:
            raise InputError(f"the origin and the destination are both `{origin}`")
        for name, (one, other) in links.items():
            if one == other:
                raise InputError(f"link `{name}` joins `{one}` to itself")
            if name in fallible:
                raise InputError(f"`{name}` is both a link and a station")
        self.components = (*links, *fallible)
        self._steps: list[tuple[str | None, NDArray[np.intp]]] = []
        self._states: list[Groups] = [()]
        order = _sweep(links, origin)
        undecided = Counter(station for name in order for station in links[name])
        if destination not in undecided:
            raise InputError(f"no route joins `{origin}` to `{destination}`, even with every link working")
        frontier: list[str] = []
        terminals = {origin: _ORIGIN, destination: _DESTINATION}
        for name in order:
            for station in links[name]:
                if station not in frontier:
                    frontier.append(station)
                    enter = partial(_enter, terminals.get(station, len(frontier) + 1), station in fallible)
                    self._step(station if station in fallible else None, enter)
            undecided.subtract(links[name])
            ends = [frontier.index(station) for station in links[name]]
            kept = [place for place, station in enumerate(frontier) if undecided[station]]
            self._step(name, partial(_decide, ends, kept))
            frontier = [frontier[place] for place in kept]

    def _step(self, component: str | None, follow: Callable[[Groups, bool], Groups | int]) -> None:
        """Record where each state leads if the component has failed, and if it works."""
        places: dict[Groups | int, int] = {_CUT: _CUT, _JOINED: _JOINED}
        leads = [[places.setdefault(follow(state, up), len(places)) for state in self._states] for up in (False, True)]
        if len(places) > _MOST_STATES:
            raise InputError("the network is too densely meshed to solve exactly: leave out links far from the route")
        self._steps.append((component, np.array(leads, np.intp)))
        self._states = [state for state in places if isinstance(state, tuple)]

    def reliability(self, chances: Mapping[str, ArrayLike]) -> Floats:
        """The exact chance of a working route, given each component's chance of working. Arrays broadcast."""
        given = checked_chances(self.components, chances)
        shape = given[self.components[0]].shape
        outcomes = np.stack([np.zeros(shape), np.ones(shape)])
        joined = outcomes
        for component, (failed, working) in reversed(self._steps):
            chance = 1.0 if component is None else given[component]
            joined = np.concatenate([outcomes, chance * joined[working] + (1 - chance) * joined[failed]])
        return np.asarray(joined[len(outcomes)])


def _enter(group: int, fallible: bool, state: Groups, up: bool) -> Groups | int:
    if up or not fallible:
        return (*state, group)
    return _CUT if group in (_ORIGIN, _DESTINATION) else (*state, _DOWN)


def _decide(ends: list[int], kept: list[int], state: Groups, up: bool) -> Groups | int:
    low, high = sorted(state[end] for end in ends)
    if up and low != _DOWN:
        if (low, high) == (_ORIGIN, _DESTINATION):
            return _JOINED
        state = tuple(low if group == high else group for group in state)
    left = [state[place] for place in kept]
    if not left or any(terminal in state and terminal not in left for terminal in (_ORIGIN, _DESTINATION)):
        return _CUT
    names = {_DOWN: _DOWN, _ORIGIN: _ORIGIN, _DESTINATION: _DESTINATION}
    return tuple(names.setdefault(group, len(names) - 1) for group in left)


def _sweep(links: Mapping[str, tuple[str, str]], origin: str) -> list[str]:
    """The links that can be reached from the origin, in an order that keeps the frontier narrow."""
    around: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, (one, other) in links.items():
        around[one][other].append(name)
        around[other][one].append(name)
    unvisited = {station: len(neighbours) for station, neighbours in around.items()}
    visited: set[str] = set()

    def widening(station: str) -> int:
        return bool(unvisited[station]) - sum(unvisited[other] == 1 for other in around[station] if other in visited)

    order, candidates = [], {origin: None}
    while candidates:
        station = min(candidates, key=widening)
        del candidates[station]
        visited.add(station)
        for other, names in around[station].items():
            unvisited[other] -= 1
            if other in visited:
                order += names
            else:
                candidates[other] = None
    return order
