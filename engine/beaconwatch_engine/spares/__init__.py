"""How many spares a site should hold (Lebid and others), and what a shortage adds to the time to repair."""

from beaconwatch_engine.spares.rates import rate_from_interval, rate_upper_bound
from beaconwatch_engine.spares.stock import Demand, ten_percent_rule

__all__ = ["Demand", "rate_from_interval", "rate_upper_bound", "ten_percent_rule"]
