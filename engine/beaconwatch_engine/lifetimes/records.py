"""Observed lifetimes, and the histories of repaired systems."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from beaconwatch_engine.arrays import Floats, Mask
from beaconwatch_engine.errors import InputError


@dataclass(frozen=True)
class Lifetimes:
    """Each unit was watched from age `entry` to age `time`, when it failed (`event`) or was lost from sight."""

    time: Floats
    event: Mask
    entry: Floats

    @classmethod
    def checked(
        cls, time: ArrayLike, event: ArrayLike, entry: ArrayLike = 0.0, rows: ArrayLike | None = None
    ) -> "Lifetimes":
        """`rows` are the numbers by which an error names the records."""
        ends, failed = _columns(time, event, rows)
        starts = np.broadcast_to(np.asarray(entry, float), ends.shape)
        _refuse(~((starts >= 0) & (starts <= ends)), "entry must be between 0 and time", rows)
        _refuse(failed & (starts == ends), "a failure's time must be later than its entry, and than 0", rows)
        watched = ends > starts
        return cls(ends[watched], failed[watched], starts[watched])

    def survival(self) -> tuple[Floats, Floats]:
        """The product-limit estimate of Kaplan and Meier, at each age of failure."""
        ages, failures = np.unique(self.time[self.event], return_counts=True)
        at_risk = np.searchsorted(np.sort(self.entry), ages) - np.searchsorted(np.sort(self.time), ages)
        return ages, np.cumprod(1 - failures / at_risk)


@dataclass(frozen=True)
class Histories:
    """The spells between the repairs of systems that were watched from new, system by system and in order."""

    spell: Floats
    event: Mask
    first: Mask  # the spell is its system's first

    @classmethod
    def checked(
        cls, time: ArrayLike, event: ArrayLike, system: Sequence[object] | None = None, rows: ArrayLike | None = None
    ) -> "Histories":
        """`time` counts from the system's start. A record that is no failure ends its observation."""
        ends, failed = _columns(time, event, rows)
        codes = np.zeros(len(ends)) if system is None else np.unique(list(map(str, system)), return_inverse=True)[1]
        order = np.lexsort((~failed, ends, codes))
        ends, failed, rows = ends[order], failed[order], order + 1 if rows is None else np.asarray(rows)[order]
        first = np.diff(codes[order], prepend=-1) != 0
        spell = np.where(first, ends, np.diff(ends, prepend=0))
        _refuse(~first & ~np.roll(failed, 1), "this time is after its system's end of observation (event 0)", rows)
        _refuse(failed & (spell == 0), "a failure's time must be later than its system's last, and than 0", rows)
        return cls(spell[spell > 0], failed[spell > 0], first[spell > 0])

    def lifetimes(self, kijima: int, factor: float) -> Lifetimes:
        """Each spell from its virtual age: V + factor x after a spell x in type I, factor (V + x) in type II."""
        if kijima not in (1, 2):
            raise InputError(f"kijima must be 1 or 2, not {kijima}")
        kept = np.where(self.first, 0, 1 if kijima == 1 else factor).tolist()
        added = np.where(self.first, 0, factor * np.roll(self.spell, 1)).tolist()
        ages = accumulate(zip(kept, added, strict=True), lambda age, step: age * step[0] + step[1], initial=0.0)
        entry = np.fromiter(ages, float)[1:]
        return Lifetimes(entry + self.spell, self.event, entry)


def _columns(time: ArrayLike, event: ArrayLike, rows: ArrayLike | None) -> tuple[Floats, Mask]:
    ends, events = np.asarray(time, float), np.asarray(event)
    if ends.ndim != 1 or ends.shape != events.shape:
        raise InputError("time and event must be equally long lists")
    _refuse(~((ends >= 0) & (ends < 1e100)), "time must be finite and not negative", rows)
    _refuse(~np.isin(events, (0, 1)), "event must be 0 or 1", rows)
    return ends, events == 1


def _refuse(wrong: Mask, cause: str, rows: ArrayLike | None) -> None:
    if wrong.any():
        index = int(wrong.argmax())
        raise InputError(f"row {index + 1 if rows is None else np.asarray(rows)[index]}: {cause}")
