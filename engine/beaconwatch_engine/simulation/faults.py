"""Faults as they arise, and the course that each would take if nobody came."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from beaconwatch_engine.arrays import HOUR
from beaconwatch_engine.diagnosis.model import FUNCTIONAL, HARD, INTERMITTENT, Model

Kind: TypeAlias = Literal["beacon", "train", "line"]
KINDS: tuple[Kind, ...] = ("beacon", "train", "line")
# The name of each state, by kind of asset.
STATES: dict[Kind, tuple[str, ...]] = {
    "beacon": ("functional", "intermittent", "hard"),
    "train": ("functional", "faulty"),
    "line": ("functional", "interference"),
}
FAULTY = 1  # a train, or a line under interference
_NEVER = 2**62


@dataclass
class Spell:
    """A stretch of time that an asset spends in one faulty state. One that worsens has two, with the same `fault`."""

    fault: int
    kind: Kind
    asset: int
    state: int
    start: int
    end: int | None = None  # None while it lasts


@dataclass(frozen=True)
class Visit:
    """A crew's visit. It replaces whatever it finds faulty, and it can be wrong either way."""

    time: int
    kind: Kind
    asset: int
    state: int  # the truth on arrival
    finding: int
    ordered: bool  # by `dispatch`, rather than by the existing organisation


def onset_rates(model: Model, kind: Kind) -> tuple[float, ...]:
    """Per hour, into each faulty state."""
    if kind == "beacon":
        return model.to_intermittent, model.to_hard
    return (model.train_fails if kind == "train" else model.interference_starts,)


def first_chances(model: Model, kind: Kind) -> tuple[float, ...]:
    """The chance of each faulty state when an asset enters the simulation."""
    if kind == "beacon":
        return model.beacon_prior[1:]
    if kind == "train":
        return (model.train_prior,)
    return (model.interference_starts / (model.interference_starts + model.interference_ends or 1),)


def course(model: Model, kind: Kind, state: int, start: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """The times at which an untended fault changes state, and the states."""
    if kind != "beacon":
        rate = model.train_recovers if kind == "train" else model.interference_ends
        return [(start + _stay(rate, rng), FUNCTIONAL)]
    changes = []
    if state == INTERMITTENT:
        heals, worsens = _stay(model.heals, rng), _stay(model.worsens, rng)
        if heals <= worsens:
            return [(start + heals, FUNCTIONAL)]
        start += worsens
        changes.append((start, HARD))
    return [*changes, (start + _stay(model.mended, rng), FUNCTIONAL)]


def finding(model: Model, kind: Kind, state: int, rng: np.random.Generator) -> int:
    """What a crew reports. A healthy beacon that it takes for faulty passes for intermittent."""
    no_fault_found = model.beacon_no_fault_found if kind == "beacon" else model.train_no_fault_found
    return FUNCTIONAL if rng.random() < no_fault_found[state] else max(state, FAULTY)


def _stay(rate: float, rng: np.random.Generator) -> int:
    hours = float(rng.exponential())
    return math.ceil(min(hours / rate * HOUR, _NEVER)) if rate else _NEVER
