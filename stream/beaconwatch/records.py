"""The vocabulary shared by files, Kafka messages and HTTP bodies. Times are milliseconds since 1970, UTC."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from time import time_ns
from typing import Any, Literal, TypeAlias

import msgspec

from beaconwatch_engine.arrays import Codes, Flags, Mask, Times

AssetKind: TypeAlias = Literal["beacon", "train"]
Finding: TypeAlias = Literal["functional", "intermittent", "hard", "faulty"]
Action: TypeAlias = Literal["replaced", "repaired", "none"]
Status: TypeAlias = Literal["opened", "acknowledged", "withdrawn", "closed"]

DEFAULT_AREA = "default"
MAX_ID_LENGTH = 128
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Passages:
    """Passages in columns. `train` and `beacon` are positions in `trains` and `beacons`.

    Successive batches may share those two lists, which then only grow, so a consumer can cache by their identity.
    """

    time: Times
    train: Codes
    beacon: Codes
    alarm: Flags  # SILENT, ALARM or LONE_ALARM
    trains: list[str]
    beacons: list[str]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice | Mask | Times) -> "Passages":
        return replace(
            self, time=self.time[rows], train=self.train[rows], beacon=self.beacon[rows], alarm=self.alarm[rows]
        )


class Report(msgspec.Struct, frozen=True, tag=True):
    """What a crew found and did."""

    time: int
    asset_kind: AssetKind
    asset: str
    finding: Finding
    action: Action
    order_id: str | None = None


class Beacon(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """An entry of the register."""

    beacon: str
    area: str = DEFAULT_AREA
    line: str | None = None
    km: float | None = None
    trains_per_day: float | None = None
    depot: str | None = None
    type: str | None = None
    lat: float | None = None
    lon: float | None = None


class OrderChange(msgspec.Struct, frozen=True):
    """One version of a maintenance order."""

    order_id: str
    version: int
    time: int
    asset_kind: AssetKind
    asset: str
    status: Status
    probability: float
    reason: str
    # Where the asset is, and the reason's facts for programs. These stay as they were when the order opened.
    area: str | None = None
    line: str | None = None
    km: float | None = None
    fault: Finding | None = None
    alarmed: tuple[str, ...] = ()
    discounted: tuple[str, ...] = ()
    by: str | None = None  # the operator who made this change
    note: str | None = None  # and what they wrote
    opened_by: Literal["belief", "rule"] = "belief"


class Notice(msgspec.Struct, frozen=True):
    """Something that people should know, and that needs no crew."""

    notice_id: str
    time: int
    kind: Literal["interference", "replenishment"]
    subject: str
    text: str
    area: str | None = None


class Reject(msgspec.Struct, frozen=True):
    """A record that was not used."""

    source: str  # a file, a topic or a route
    position: str  # the row, offset or index within it
    cause: str
    record: str  # as received
    kind: Literal["passages", "reports", "commands"] = "passages"


def format_time(time: int) -> str:
    """RFC 3339 in UTC, with milliseconds only where there are some."""
    moment = EPOCH + timedelta(milliseconds=time)
    return moment.isoformat(timespec="milliseconds" if time % 1000 else "seconds").replace("+00:00", "Z")


def public(record: msgspec.Struct) -> dict[str, Any]:
    """A record as outside programs see it: named fields, and its time as text."""
    fields = msgspec.structs.asdict(record)
    return fields | {"time": format_time(fields["time"])} if "time" in fields else fields


def wall_clock() -> int:
    """For what people and jobs do. No decision reads it."""
    return time_ns() // 1_000_000
