"""Lifetime laws, and their estimation from censored and truncated records."""

from beaconwatch_engine.lifetimes.fitting import Fit, fit_kijima, fit_weibull
from beaconwatch_engine.lifetimes.laws import Law
from beaconwatch_engine.lifetimes.records import Histories, Lifetimes

__all__ = ["Fit", "Histories", "Law", "Lifetimes", "fit_kijima", "fit_weibull"]
