"""What state each asset was in, in hindsight, over a stretch of log."""

from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.smoothing.smoother import Smoothed, smooth
from beaconwatch_engine.smoothing.stretch import Railway, Stretch

__all__ = ["Model", "Railway", "Smoothed", "Stretch", "smooth"]
