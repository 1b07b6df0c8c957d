"""Whether beliefs mean what they say: of the beacons given 80%, how many are faulty?"""

import numpy as np

from beaconwatch_engine.arrays import Codes, Floats, Mask, Times

EDGES = np.array([0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1])
BIN = np.dtype([("samples", "f8"), ("believed", "f8"), ("faulty", "f8")])


class Calibration:
    """Sums for each asset and bin of belief. Samples of one asset are alike, so intervals must draw whole assets."""

    def __init__(self, assets: int) -> None:
        self.sums = np.zeros((assets, len(EDGES) - 1), BIN)

    def add(self, asset: Codes | Times, belief: Floats, faulty: Mask) -> None:
        """One sample at most of each asset."""
        where = asset, np.digitize(belief, EDGES[1:-1])
        self.sums["samples"][where] += 1
        self.sums["believed"][where] += belief
        self.sums["faulty"][where] += faulty
