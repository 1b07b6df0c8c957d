"""The chance that a system works, from the chances of its independent components."""

from beaconwatch_engine.reliability.diagram import Block, BlockDiagram
from beaconwatch_engine.reliability.network import RailNetwork

__all__ = ["Block", "BlockDiagram", "RailNetwork"]
