"""Inspection of an asset that degrades through states: Bouillaut, François and Dubois."""

from beaconwatch_engine.inspection.indicators import Indicators
from beaconwatch_engine.inspection.model import Costs, Detector, Line, Segment, State, Technology
from beaconwatch_engine.inspection.solver import solve
from beaconwatch_engine.inspection.traffic import Slot, Traffic

__all__ = ["Costs", "Detector", "Indicators", "Line", "Segment", "Slot", "State", "Technology", "Traffic", "solve"]
