"""Availability and life-cycle cost of repairable redundant units, from a stochastic Petri net."""

from beaconwatch_engine.lifecycle.effectiveness import Economics, live, outcome
from beaconwatch_engine.lifecycle.group import Group

__all__ = ["Economics", "Group", "live", "outcome"]
