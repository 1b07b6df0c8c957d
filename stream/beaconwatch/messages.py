"""JSON bodies of Kafka messages and HTTP requests: one record, an array of records, or an object of columns.

Bodies are first laid out as columns, by typed decoding where they are regular, and the columns of all the bodies are
then checked at once by the rules that files follow. No bytes make a decoder raise.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, ClassVar

import msgspec
import numpy as np

from beaconwatch.files import times
from beaconwatch.files.bodies import (
    UNKNOWN_BEACON,
    Refusal,
    read_records,
    refuse_records,
    resembles_alarm,
    spread,
    whole_refusal,
)
from beaconwatch.files.fields import Field
from beaconwatch.files.values import (
    EMPTY,
    FLAGS,
    JSON_ERRORS,
    are_plain,
    cell_text,
    choose,
    clean_id,
    complaint,
    remembered_id,
    shown,
)
from beaconwatch.files.vocabulary import REPORT_FIELDS
from beaconwatch.files.zones import to_utc
from beaconwatch.ids import UNKNOWN, Ids, KnownIds, Spelling
from beaconwatch.packed import scan_packed
from beaconwatch.records import Passages, Report
from beaconwatch_engine.arrays import Codes, Flags, Times
from beaconwatch_engine.diagnosis.model import LONE_ALARM

__all__ = ["Refusal", "decode_passages", "decode_reports", "encode_passages"]


_LONE, _UNKNOWN = object(), object()  # stand in columns for no alarm key, and for a beacon that is unknown
_IRREGULAR = (*JSON_ERRORS, TypeError)
_NAMES = ("time", "train", "beacon", "alarm")


class _Row(msgspec.Struct, gc=False):
    time: str | int
    train: str | int
    beacon: str | int
    alarm: int | bool
    unknown_beacon: None = None


class _LoneRow(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """Any other key might be a misspelling of `alarm`, and needs a closer look."""

    time: str | int
    train: str | int
    beacon: str | int
    alarm: ClassVar[object] = _LONE


class _Columns(msgspec.Struct):
    time: str | int | list[str | int]
    train: str | int | list[str | int]
    beacon: str | int | list[str | int]
    alarm: int | bool | list[int | bool]
    unknown_beacon: None = None


class _LoneColumns(msgspec.Struct, forbid_unknown_fields=True):
    time: str | int | list[str | int]
    train: str | int | list[str | int]
    beacon: str | int | list[str | int]
    alarm: ClassVar[object] = _LONE


_decode_row: Callable[[bytes], Any] = msgspec.json.Decoder(_Row).decode
_decode_lone_row: Callable[[bytes], Any] = msgspec.json.Decoder(_LoneRow).decode
_DECODE_MANY = [msgspec.json.Decoder(kind).decode for kind in (_Columns | list[_Row], _LoneColumns | list[_LoneRow])]


def decode_passages(
    bodies: Sequence[bytes], latest: int, timezone: str, known: KnownIds | None = None
) -> tuple[Passages, Times, list[Refusal]]:
    """The usable passages in the order received, the index of each one's body, and the refusals."""
    known = known or KnownIds()
    known.forget_if_full()
    refusals: list[Refusal] = []
    problems: dict[int, str] = {}
    train: list[Any] | Spelling
    beacon: list[Any] | Spelling
    alarm: Any
    if len(bodies) == 1 and (packed := scan_packed(bodies[0])) and packed.time.max() <= latest:
        (moments, train, beacon, alarm), counts = packed, [len(packed.time)]
    else:
        time, train, beacon, alarm, counts = _lay_out(bodies, refusals, problems)
        moments = _read_times(time, latest, timezone, problems)
    codes = _read_ids("train", train, known.trains, problems), _read_ids("beacon", beacon, known.beacons, problems)
    passages = Passages(moments, *codes, _read_alarms(alarm, problems), known.trains, known.beacons)
    origins = np.repeat(np.arange(len(bodies)), counts)
    if problems:
        refusals += refuse_records(bodies, origins, problems)
        refusals.sort(key=lambda refusal: refusal.body)
        kept = np.delete(np.arange(len(moments)), list(problems))
        passages, origins = passages[kept], origins[kept]
    return passages, origins, refusals


def decode_reports(
    bodies: Sequence[bytes], latest: int, timezone: str
) -> tuple[list[Report], list[int], list[Refusal]]:
    """The usable reports in the order received, the index of each one's body, and the refusals."""
    records: list[dict[str, Any]] = []
    origins: list[int] = []
    refusals: list[Refusal] = []
    problems: dict[int, str] = {}
    for index, body in enumerate(bodies):
        try:
            records += read_records(body, len(records), problems)
        except JSON_ERRORS as error:
            refusals.append(whole_refusal(index, body, error))
        origins += [index] * (len(records) - len(origins))
    moments = _read_times([record.get("time") for record in records], latest, timezone, problems).tolist()
    reports = []
    for row, record in enumerate(records):
        try:
            values = [_read_report_field(field, record.get(field.name)) for field in REPORT_FIELDS[1:]]
        except ValueError as error:
            problems.setdefault(row, str(error))
        if row not in problems:
            reports.append(Report(moments[row], *values))
    refusals += refuse_records(bodies, np.array(origins), problems)
    refusals.sort(key=lambda refusal: refusal.body)
    return reports, [body for row, body in enumerate(origins) if row not in problems], refusals


def encode_passages(passages: Passages) -> bytes:
    """An object of columns; or an array of records where only some alarms are lone, which columns cannot say."""
    moments = passages.time.view("datetime64[ms]")
    columns: dict[str, list[Any]] = {
        "time": np.datetime_as_string(moments, "ms" if (passages.time % 1000).any() else "s", "UTC").tolist(),
        "train": list(map(passages.trains.__getitem__, passages.train.tolist())),
        "beacon": list(map(passages.beacons.__getitem__, passages.beacon.tolist())),
    }
    if "" in columns["beacon"]:
        columns[UNKNOWN_BEACON] = [not beacon for beacon in columns["beacon"]]
    lone = passages.alarm == LONE_ALARM
    if not lone.any():
        return msgspec.json.encode(columns | {"alarm": passages.alarm.tolist()})
    if lone.all():
        return msgspec.json.encode(columns)
    records = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
    for row in np.flatnonzero(~lone).tolist():
        records[row]["alarm"] = int(passages.alarm[row])
    return msgspec.json.encode(records)


def _lay_out(bodies: Sequence[bytes], refusals: list[Refusal], problems: dict[int, str]) -> tuple[list[Any], ...]:
    """Time, train, beacon and alarm, and the number of passages in each body."""
    columns: tuple[list[Any], ...] = ([], [], [], [])
    time, train, beacon, alarm = columns
    counts = [1] * len(bodies)
    decode, spare = _decode_row, _decode_lone_row
    for index, body in enumerate(bodies):
        try:
            row = decode(body)
        except _IRREGULAR:
            try:
                row = spare(body)
                decode, spare = spare, decode  # the next body is likely of the same kind
            except _IRREGULAR:
                row = None
        if row is not None:
            time.append(row.time)
            train.append(row.train)
            beacon.append(row.beacon)
            alarm.append(row.alarm)
            continue
        before = len(time)
        try:
            for column, values in zip(columns, _passage_columns(body, before, problems), strict=True):
                column.extend(values)
        except JSON_ERRORS as error:
            refusals.append(whole_refusal(index, body, error))
        counts[index] = len(time) - before
    return *columns, counts


def _passage_columns(body: bytes, first: int, problems: dict[int, str]) -> list[Any]:
    """Time, train, beacon and alarm of a body whose records take the rows from `first` on."""
    for decode in _DECODE_MANY:
        try:
            found = decode(body)
        except _IRREGULAR:
            continue
        if isinstance(found, list):
            return [map(attrgetter(name), found) for name in _NAMES]
        return spread({name: getattr(found, name) for name in _NAMES})
    records = read_records(body, first, problems)
    for row, record in enumerate(records, first):
        if "alarm" not in record:
            if key := next(filter(resembles_alarm, record), None):
                problems.setdefault(row, f"the key {shown(key)} is not `alarm`, without which the record is an alarm")
            record["alarm"] = _LONE
        if record.get(UNKNOWN_BEACON) in (True, "true") and record.get("beacon") in (None, ""):
            record["beacon"] = _UNKNOWN
    return [[record.get(name) for record in records] for name in _NAMES]


def _read_times(values: list[Any], latest: int, timezone: str, problems: dict[int, str]) -> Times:
    try:
        cells = times.as_cells(texts := values)
    except TypeError:
        cells = times.as_cells(texts := list(map(str if set(map(type, values)) == {int} else cell_text, values)))
    stamps = times.parse_times(cells)
    loose = stamps.form.copy()  # a bare date or a spreadsheet's day number is too likely a sender's slip
    to_utc(stamps, timezone)
    times.check_range(stamps, latest)
    for row in np.flatnonzero(stamps.form).tolist():
        problems.setdefault(row, complaint("time", texts[row], times.PROBLEMS[loose[row] or stamps.form[row]]))
    return stamps.time


def _read_ids(name: str, values: list[Any] | Spelling, ids: Ids, problems: dict[int, str]) -> Codes:
    """An id that is known has passed the rules already."""
    try:
        codes = ids.find(values if isinstance(values, Spelling) else Spelling.of(values))
    except TypeError:
        codes = np.full(len(values), UNKNOWN, np.int32)
    if rows := np.flatnonzero(codes == UNKNOWN).tolist():
        causes: dict[int, str] = {}
        codes[rows] = _read_new_ids(name, [values[row] for row in rows], ids, causes)
        for index, cause in causes.items():
            problems.setdefault(rows[index], cause)
    return codes


def _read_new_ids(name: str, values: list[Any], ids: Ids, problems: dict[int, str]) -> Codes:
    if are_plain(values):
        return ids.add(Spelling.of(values))
    if bool in map(type, values):  # which as a key is the same as 0 or 1
        values = [(value,) if type(value) is bool else value for value in values]
    names = [""]  # for the rows that are refused

    def note(value: Any) -> int:
        names.append("" if value is _UNKNOWN else _read_id(value))
        return len(names) - 1

    positions = _look_up(name, values, note, problems)
    return ids.add(Spelling.of(names)).take(positions, mode="clip")


def _read_id(value: Any) -> str:
    if isinstance(value, tuple):
        raise ValueError("is not text")
    text = value if type(value) is str else cell_text(value)
    if not (name := remembered_id(text)):
        raise ValueError(EMPTY)
    return name


def _read_alarms(values: list[Any], problems: dict[int, str]) -> Flags:
    with suppress(TypeError, ValueError):
        if (flags := np.frombuffer(bytearray(values), np.uint8)).max(initial=0) <= 1:
            return flags
    return _look_up("alarm", values, _read_alarm, problems).astype(np.uint8)


def _read_alarm(value: Any) -> int:
    if value is _LONE:
        return LONE_ALARM
    if (flag := choose(cell_text(value), FLAGS)) is None:
        raise ValueError(EMPTY)
    return flag


def _read_report_field(field: Field, value: Any) -> Any:
    text = cell_text(value)
    try:
        meaning = choose(text, field.choices) if field.choices else clean_id(text)
        if field.required and not meaning:
            raise ValueError(EMPTY)
    except ValueError as error:
        raise ValueError(complaint(field.name, text, str(error))) from None
    return meaning or None


def _look_up(name: str, values: list[Any], rule: Callable[[Any], int], problems: dict[int, str]) -> Codes:
    """A rule's number for each value, worked out once for each distinct one."""
    try:
        numbers = dict.fromkeys(values, -1)
    except TypeError:  # a list or an object among them
        return _look_up(name, [cell_text(v) if isinstance(v, list | dict) else v for v in values], rule, problems)
    causes = {}
    for value in numbers:
        try:
            numbers[value] = rule(value)
        except ValueError as error:
            causes[value] = complaint(name, cell_text(value[0] if type(value) is tuple else value), str(error))
    found = np.fromiter(map(numbers.__getitem__, values), np.int32, len(values))
    for row in np.flatnonzero(found < 0).tolist() if causes else ():
        problems.setdefault(row, causes[values[row]])
    return found
