"""Sum-product messages through the factor of one passage: P(alarm | beacon, train, interference)."""

import math
from typing import TypeAlias

from beaconwatch_engine.compiled import inline
from beaconwatch_engine.diagnosis.chains import FLOOR, Row

ToBeacon: TypeAlias = tuple[float, float, float]  # functional, intermittent, hard
Causes: TypeAlias = tuple[float, float, float, float]  # in the order of a view's belief

OWN_ODDS_MEMORY = 50_000.0  # passages


@inline
def causes_of(view: Row) -> Causes:
    return view.sound_calm, view.faulty_calm, view.sound_jammed, view.faulty_jammed


@inline
def to_beacon(causes: Causes, alarm: bool, background: float, model: Row) -> ToBeacon:
    sound = causes[0] + causes[2] * model.passes_interference
    faulty = causes[1] + causes[3] * model.passes_interference
    silent = model.silent
    functional = sound * (1 - background) + faulty * silent[0, 1]
    intermittent = sound * silent[1, 0] + faulty * silent[1, 1]
    hard = sound * silent[2, 0] + faulty * silent[2, 1]
    if alarm:
        total = causes[0] + causes[1] + causes[2] + causes[3]
        return total - functional, total - intermittent, total - hard
    return functional, intermittent, hard


@inline
def to_view(belief: ToBeacon, alarm: bool, background: float, model: Row) -> Causes:
    silent, passes = model.silent, model.passes_interference
    sound = belief[0] * (1 - background) + belief[1] * silent[1, 0] + belief[2] * silent[2, 0]
    faulty = belief[0] * silent[0, 1] + belief[1] * silent[1, 1] + belief[2] * silent[2, 1]
    if alarm:
        total = belief[0] + belief[1] + belief[2]
        return total - sound, total - faulty, total - sound * passes, total - faulty * passes
    return sound, faulty, sound * passes, faulty * passes


@inline
def tell_beacon(beacon: Row, message: ToBeacon) -> float:
    """Multiply the message in. Returns the chance that the belief gave it."""
    functional, intermittent = beacon.functional * message[0], beacon.intermittent * message[1]
    hard = beacon.hard * message[2]
    chance: float = functional + intermittent + hard
    scale = 1 / chance
    beacon.functional, beacon.intermittent = functional * scale + FLOOR, intermittent * scale + FLOOR
    beacon.hard = hard * scale + FLOOR
    beacon.intermittent_hours = beacon.intermittent_hours * (message[1] * scale) + FLOOR
    beacon.hard_hours = beacon.hard_hours * (message[2] * scale) + FLOOR
    return chance


@inline
def tell_view(view: Row, message: Causes) -> None:
    sound_calm, faulty_calm = view.sound_calm * message[0], view.faulty_calm * message[1]
    sound_jammed, faulty_jammed = view.sound_jammed * message[2], view.faulty_jammed * message[3]
    scale = 1 / (sound_calm + faulty_calm + sound_jammed + faulty_jammed)
    view.sound_calm, view.faulty_calm = sound_calm * scale + FLOOR, faulty_calm * scale + FLOOR
    view.sound_jammed, view.faulty_jammed = sound_jammed * scale + FLOOR, faulty_jammed * scale + FLOOR


@inline
def already_there(beacon: Row, lag_hours: float) -> tuple[float, float]:
    """P(the fault had begun `lag_hours` ago), were it intermittent or hard; its age is taken as exponential."""
    return (
        math.exp(-lag_hours * beacon.intermittent / (beacon.intermittent_hours + FLOOR)),
        math.exp(-lag_hours * beacon.hard / (beacon.hard_hours + FLOOR)),
    )


@inline
def carried_forward(message: ToBeacon, share: tuple[float, float]) -> ToBeacon:
    """A message about a past state, as one about the present: a fault that began later saw a functional beacon."""
    return (
        message[0],
        message[0] + share[0] * (message[1] - message[0]),
        message[0] + share[1] * (message[2] - message[0]),
    )


@inline
def _redate(belief: float, hours: float, share: float, lag_hours: float, there: float, absent: float) -> float:
    older = share * (hours + lag_hours * belief)
    return (older * there + max(hours - older, 0.0) * absent) / (absent + share * (there - absent))


@inline
def tell_beacon_late(beacon: Row, message: ToBeacon, share: tuple[float, float], lag_hours: float) -> float:
    """As `tell_beacon` for a past passage, which also dates the fault: a late silence says that it began after."""
    beacon.intermittent_hours = _redate(
        beacon.intermittent, beacon.intermittent_hours, share[0], lag_hours, message[1], message[0]
    )
    beacon.hard_hours = _redate(beacon.hard, beacon.hard_hours, share[1], lag_hours, message[2], message[0])
    return tell_beacon(beacon, carried_forward(message, share))


@inline
def update_own_odds(asset: Row, shape: float, model: Row) -> None:
    """The posterior mean of a Gamma factor on the background noise; old evidence is halved now and then."""
    if asset.exposure > OWN_ODDS_MEMORY:
        asset.exposure, asset.noise = asset.exposure / 2, asset.noise / 2
    asset.factor = (shape + asset.noise) / (shape + asset.exposure * model.background)
