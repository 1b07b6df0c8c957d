"""Planned works. A mute holds back new orders only, and what it held back is decided again when it ends."""

import math

import msgspec

from beaconwatch.processing.events import Mute


class Mutes(msgspec.Struct):
    mutes: dict[str, Mute] = {}
    deferred: set[str] = set()  # assets that would have had an order

    def add(self, mute: Mute, now: int) -> None:
        # Ending in the past would date the orders that follow before the decision.
        self.mutes[mute.mute_id] = msgspec.structs.replace(mute, until=max(mute.until, now))

    def hold_back(self, asset: str, time: int, line: str | None = None, km: float | None = None) -> bool:
        if any(mute.start <= time < mute.until and _covers(mute, asset, line, km) for mute in self.mutes.values()):
            self.deferred.add(asset)
            return True
        return False

    def next_end(self) -> int | None:
        return min((mute.until for mute in self.mutes.values()), default=None)

    def end(self, time: int) -> list[str]:
        """Drop the mutes that are over. Returns the assets to decide again."""
        self.mutes = {key: mute for key, mute in self.mutes.items() if mute.until > time}
        assets, self.deferred = sorted(self.deferred), set()
        return assets


def _covers(mute: Mute, asset: str, line: str | None, km: float | None) -> bool:
    if mute.asset is not None:
        return mute.asset == asset
    if mute.from_km is None and mute.to_km is None:
        return mute.line == line
    start, end = -math.inf if mute.from_km is None else mute.from_km, math.inf if mute.to_km is None else mute.to_km
    return mute.line == line and km is not None and start <= km <= end
