"""The settings of a config file."""

import os
from datetime import time
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import msgspec
from msgspec import Meta

from beaconwatch.parsing.toml import convert, read_toml
from beaconwatch_engine.errors import InputError
from beaconwatch_engine.policy.costs import Costs

PolicyKind: TypeAlias = Literal["belief", "rule", "both"]
Role: TypeAlias = Literal["read", "ingest", "operate"]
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

    def latest(self, wall_seconds: float) -> int:
        """The last event time that is not taken as a wrong clock."""
        return round((wall_seconds + self.future_hours * 3600) * 1000)

    def day_start(self) -> time:
        return time.fromisoformat(self.day_starts.zfill(5))


class Policy(Section, frozen=True):
    kind: PolicyKind = "belief"
    shadow: PolicyKind | None = None  # runs beside `kind`, and sends nobody
    p: Annotated[int, Meta(ge=1, le=16)] = 2
    days: Annotated[int, Meta(ge=1, le=365)] = 1
    repair_hours: Annotated[float, Meta(ge=0, le=1e5)] = 24.0
    availability_floor: Annotated[float, Meta(ge=0, lt=1)] | None = None
    trains_per_day: Positive | None = None  # for beacons whose traffic the register does not give


class Files(Section, frozen=True):
    date_order: Literal["day-first", "month-first", "year-first"] | None = None
    encoding: str | None = None
    sheet: str | None = None


class Kafka(Section, frozen=True):
    replication: Annotated[int, Meta(ge=1, le=9)] | None = None  # 3, or as many brokers as there are
    session_timeout_seconds: Annotated[float, Meta(ge=1, le=300)] = 8.0
    protocol: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "PLAIN"
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        if self.protocol.startswith("SASL") and not (self.username and self.password):
            raise InputError(f"protocol {self.protocol} needs username and password")

    def __repr__(self) -> str:
        return f"Kafka(protocol={self.protocol})"  # no secret in a log


class State(Section, frozen=True):
    partitions: Annotated[int, Meta(ge=1, le=256)] | None = None  # 4 for new state; fixed from then on
    idle_seconds: Positive = 60.0  # without a passage, before the clock moves on by itself
    area_log_days: Positive = 35.0
    order_days: Positive = 400.0  # of event time, for ended orders, reports, notices and traces
    rejects: Annotated[int, Meta(ge=1, le=10**9)] = 100_000
    models: Annotated[int, Meta(ge=1)] = 100  # versions


class Http(Section, frozen=True):
    max_body_bytes: Annotated[int, Meta(ge=1024)] = 16 * 2**20
    max_waiting: Annotated[int, Meta(ge=1)] = 16  # requests being taken in at once; more are told to come back
    overdue_hours: Positive = 24.0  # after which an order that nobody has acknowledged is flagged


class Token(Section, frozen=True):
    secret: Annotated[str, Meta(min_length=16)]
    roles: list[Role] | Role

    def __repr__(self) -> str:
        return f"Token(roles={self.roles})"

    def may(self, role: Role) -> bool:
        """Whoever operates may also read."""
        roles = [self.roles] if isinstance(self.roles, str) else self.roles
        return role in roles or (role == "read" and "operate" in roles)


class Webhook(Section, frozen=True):
    url: str
    secret: str | list[str]  # several while one replaces another
    ca_file: str | None = None
    max_waiting: Annotated[int, Meta(ge=1, le=10**7)] = 50_000  # events; beyond that the oldest are given up
    timeout_seconds: Annotated[float, Meta(gt=0, le=300)] = 15.0
    first_retry_seconds: Positive = 5.0
    longest_retry_seconds: Positive = 3600.0

    def __repr__(self) -> str:
        return "Webhook()"  # a URL may hold a secret too


class Planning(Section, frozen=True):
    availability_target: Annotated[float, Meta(gt=0, lt=1)] = 0.99
    half_life_days: Annotated[float, Meta(ge=1, le=36_500)] = 180.0  # of what the learning job remembers


class Spares(Section, frozen=True):
    inventory: str | None = None  # a file of each depot's stock
    replenish_hours: Positive = 120.0
    recovery_hours: Annotated[float, Meta(ge=0, le=1e9)] = 0.0
    supply: Literal["single", "parallel"] = "parallel"
    target: Annotated[float, Meta(gt=0, lt=1)] = 2.5e-4  # the chance that a replacement finds no spare
    failure_rate: Annotated[float, Meta(gt=0, le=1)] | None = None  # until one is observed; by default the model's
    observe_days: Annotated[float, Meta(ge=1, le=36_500)] = 30.0  # before the observed rate takes over
    confidence: Annotated[float, Meta(ge=0.5, lt=1)] = 0.9


class Config(Section, frozen=True):
    costs: Costs = msgspec.field(default_factory=Costs)
    service: Service = msgspec.field(default_factory=Service)
    policy: Policy = msgspec.field(default_factory=Policy)
    files: Files = msgspec.field(default_factory=Files)
    state: State = msgspec.field(default_factory=State)
    kafka: Kafka = msgspec.field(default_factory=Kafka)
    http: Http = msgspec.field(default_factory=Http)
    tokens: dict[str, Token] = {}
    webhooks: dict[str, Webhook] = {}
    jobs: dict[str, Annotated[float, Meta(ge=0, le=1e6)]] = {}  # hours between runs
    planning: Planning = msgspec.field(default_factory=Planning)
    spares: Spares = msgspec.field(default_factory=Spares)
    columns: dict[str, str] = {}


def load_config(path: Path | None, policy: str | None = None) -> Config:
    """The file's settings, overridden by variables such as BEACONWATCH_SERVICE__TIMEZONE, and by a kind of policy."""
    tables: dict[str, Any] = read_toml(path) if path else {}
    source = str(path or "")
    for name, value in sorted(os.environ.items()):
        if name.startswith("BEACONWATCH_") and "__" in name:
            *sections, key = name.removeprefix("BEACONWATCH_").lower().split("__")
            table = tables
            for section in sections:
                if not isinstance(table := table.setdefault(section, {}), dict):
                    raise InputError(f"{name}: {section} is not a table")
            table[key] = value
            source += f" with {name}" if source else name
    config, replace = convert(tables, Config, source), msgspec.structs.replace
    return replace(config, policy=replace(config.policy, kind=str(policy))) if policy else config
