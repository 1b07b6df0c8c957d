"""The settings of a config file."""

import os
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import Meta

from beaconwatch.files.toml import convert, read_toml
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.policy.costs import Costs

PolicyKind: TypeAlias = Literal["belief", "rule", "both"]
Positive: TypeAlias = Annotated[float, Meta(gt=0, le=1e9)]


class Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A table of the config file. A misspelt key is an error, not a silent default."""


class Service(Section, frozen=True):
    timezone: str = "UTC"
    day_starts: str = "03:00"
    late_days: Annotated[int, Meta(ge=0, le=60)] = 7
    future_hours: Annotated[float, Meta(ge=0, le=1e6)] = 24.0

    def __post_init__(self) -> None:
        try:
            ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise InputError(f"timezone {self.timezone!r} is not a zone name such as Europe/Paris") from None
        try:
            self.day_start()
        except ValueError:
            raise InputError(f"day_starts {self.day_starts!r} is not a time such as 03:00") from None

    def day_start(self) -> time:
        return time.fromisoformat(self.day_starts.zfill(5))


class Policy(Section, frozen=True):
    kind: PolicyKind = "belief"
    p: Annotated[int, Meta(ge=1, le=16)] = 2
    days: Annotated[int, Meta(ge=1, le=365)] = 1
    repair_hours: Annotated[float, Meta(ge=0, le=1e5)] = 24.0
    availability_floor: Annotated[float, Meta(ge=0, lt=1)] | None = None
    trains_per_day: Positive | None = None  # for beacons whose traffic the register does not give


class Files(Section, frozen=True):
    date_order: Literal["day-first", "month-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None


class Config(Section, frozen=True):
    costs: Costs = msgspec.field(default_factory=Costs)
    service: Service = msgspec.field(default_factory=Service)
    policy: Policy = msgspec.field(default_factory=Policy)
    files: Files = msgspec.field(default_factory=Files)
    columns: dict[str, str] = {}


def load_config(path: Path | None) -> Config:
    """The file's settings, overridden by variables such as BEACONWATCH_SERVICE__TIMEZONE."""
    tables: dict[str, Any] = read_toml(path) if path else {}
    source = str(path or "")
    for name, value in sorted(os.environ.items()):
        if name.startswith("BEACONWATCH_") and "__" in name:
            section, key = name.removeprefix("BEACONWATCH_").lower().split("__", 1)
            if isinstance(tables.setdefault(section, {}), dict):
                tables[section][key] = value
            source += f" with {name}" if source else name
    return convert(tables, Config, source)
