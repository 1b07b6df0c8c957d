"""What the diagnosis believes of each asset, for people to read."""

import numpy as np

from beaconwatch.processing.assets import Assets
from beaconwatch_engine.arrays import Codes, Floats, Rows
from beaconwatch_engine.diagnosis.state import NONE, UNKNOWN_BEACON


def beacon_beliefs(assets: Assets, time: int) -> tuple[Codes, Floats]:
    """The rows of the beacons held here, and P(functional, intermittent, hard) of each at `time`."""
    rows = np.flatnonzero(assets.network.beacons.used["area"] != NONE).astype(np.int32)
    rows = rows[rows != UNKNOWN_BEACON]
    return rows, assets.network.beliefs_at(rows, time, assets.calendar.day_starts(time, time))


def current_views(views: Rows) -> Rows:
    """Views without those for backdated passages, in the order in which they last saw their trains."""
    views = views[views["area"] >= 0]
    return views[np.argsort(views["time"], kind="stable")]


def train_faulty(views: Rows) -> Floats:
    faulty: Floats = views["faulty_calm"] + views["faulty_jammed"]
    return faulty
