"""How assets fail and how their faults show: the factorial Markov model of Dersin and Louth, section 4."""

import math
from dataclasses import dataclass, fields

import numpy as np

from beaconwatch_engine.arrays import Floats
from beaconwatch_engine.errors import InputError

FUNCTIONAL, INTERMITTENT, HARD = range(3)

# What a passage says. LONE_ALARM comes from a log of alarms only, whose silent passages must be inferred.
SILENT, ALARM, LONE_ALARM = range(3)

_RATES = (
    "to_intermittent",
    "to_hard",
    "worsens",
    "heals",
    "mended",
    "train_fails",
    "train_recovers",
    "interference_starts",
    "interference_ends",
)
_SPREADS = ("beacon_spread", "train_spread")


@dataclass(frozen=True, kw_only=True)
class Model:
    """Alarm odds and transition rates. Rates are per hour.

    The default alarm table is the paper's table 3. The paper gives no rates: the defaults are round
    figures (a beacon fault in 14 months, an antenna fault in 3) that `beaconwatch learn` replaces.
    """

    # P(alarm)[beacon functional, intermittent, hard][train functional, faulty]
    alarm: tuple[tuple[float, float], tuple[float, float], tuple[float, float]] = (
        (0.01, 0.95),
        (0.50, 0.98),
        (0.90, 0.99),
    )

    to_intermittent: float = 6e-5
    to_hard: float = 4e-5
    worsens: float = 1e-3  # intermittent to hard
    heals: float = 1e-3  # intermittent to functional
    mended: float = 5e-4  # hard to functional, by a repair that nobody reported
    train_fails: float = 5e-4
    train_recovers: float = 0.02

    # Belief in an asset seen for the first time.
    beacon_prior: tuple[float, float, float] = (0.95, 0.03, 0.02)
    train_prior: float = 0.03

    # While a line suffers interference, each read that would have succeeded fails with `interference_alarm`.
    interference_starts: float = 2e-4
    interference_ends: float = 0.5
    interference_alarm: float = 0.25

    # Log-normal sigma of each asset's own factor on alarm[0][0], the background noise.
    beacon_spread: float = 0.3
    train_spread: float = 0.3

    # P(a crew finds no fault)[state]
    beacon_no_fault_found: tuple[float, float, float] = (0.98, 0.50, 0.05)
    train_no_fault_found: tuple[float, float] = (0.98, 0.20)

    # Relative traffic in each local hour from midnight; it places the silent passages of a log of alarms only.
    hourly_traffic: tuple[float, ...] = (0.1,) * 5 + (1.0,) * 18 + (0.1,)

    def __post_init__(self) -> None:
        for field in fields(self):
            name = field.name
            values = np.asarray(getattr(self, name), float)
            if name != "hourly_traffic" and values.shape != np.shape(np.asarray(field.default)):
                raise InputError(f"{name} must have the shape of {field.default}")
            top = math.inf if name in (*_RATES, *_SPREADS, "hourly_traffic") else 1.0
            if not (np.isfinite(values) & (values >= 0) & (values <= top)).all():
                bounds = "between 0 and 1" if top == 1 else "finite and not negative"
                raise InputError(f"{name} must be {bounds}, not {getattr(self, name)}")
        table = np.array(self.alarm)
        if not ((table > 0) & (table < 1)).all() or self.interference_alarm == 1:
            raise InputError("alarm and interference_alarm must stay short of certainty: no odds of exactly 0 or 1")
        if not table[0, 0] < table[1, 0] <= table[2, 0] or table[0, 1] <= table[0, 0]:
            raise InputError("alarm must rise from functional to intermittent to hard, and with a faulty train")
        if abs(sum(self.beacon_prior) - 1) > 1e-6:
            raise InputError(f"beacon_prior must sum to 1, not {sum(self.beacon_prior):g}")
        if len(self.hourly_traffic) != 24 or not any(self.hourly_traffic):
            raise InputError("hourly_traffic must list 24 hours, some of them with traffic")

    def beacon_generator(self) -> Floats:
        """The 3 x 3 generator Q of a beacon's chain: a belief moves on as `belief @ expm(Q * hours)`."""
        rates = np.array(
            [[0, self.to_intermittent, self.to_hard], [self.heals, 0, self.worsens], [self.mended, 0, 0]], float
        )
        np.fill_diagonal(rates, -rates.sum(axis=1))
        return rates
