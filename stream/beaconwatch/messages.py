"""JSON bodies of Kafka messages and HTTP requests: one record, an array of records, or an object of columns.

Bodies are first laid out as columns, by typed decoding where they are regular, and the columns of all the bodies are
then checked at once by the rules that files follow. No bytes make a decoder raise.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any

import msgspec
import numpy as np

from beaconwatch.files import times
from beaconwatch.files.fields import Field
from beaconwatch.files.values import EMPTY, FLAGS, JSON_ERRORS, Ids, cell_text, choose, clean_id, complaint, shown
from beaconwatch.files.vocabulary import ALARM, REPORT_FIELDS
from beaconwatch.files.zones import to_utc
from beaconwatch.records import Passages, Report
from beaconwatch_engine.arrays import Times
from beaconwatch_engine.diagnosis.model import LONE_ALARM

UNKNOWN_BEACON = "unknown_beacon"  # true where a passage's beacon is empty on purpose


class Refusal(msgspec.Struct, frozen=True):
    body: int
    position: int | None  # of the record in its body, or None if the whole body is unusable
    cause: str
    record: str  # complete enough to be sent again


class _Passage(msgspec.Struct, gc=False):
    """A regular record, or a regular object of columns."""

    time: str | int | list[str | int]
    train: str | int | list[str | int]
    beacon: str | int | list[str | int]
    alarm: int | bool | list[int | bool]
    unknown_beacon: None = None


class _Alarm(msgspec.Struct, gc=False, forbid_unknown_fields=True):
    """The same without `alarm`. Any other key might be a misspelling of it, and needs a closer look."""

    time: str | int | list[str | int]
    train: str | int | list[str | int]
    beacon: str | int | list[str | int]


class _Row(msgspec.Struct, gc=False):
    time: str | int
    train: str | int
    beacon: str | int
    alarm: int | bool
    unknown_beacon: None = None


_LONE, _UNKNOWN = object(), object()  # stand in columns for no alarm key, and for a beacon that is unknown
_decode_regular = msgspec.json.Decoder(_Passage | list[_Row]).decode
_decode_alarm = msgspec.json.Decoder(_Alarm).decode
_decode_shape = msgspec.json.Decoder(dict[str, msgspec.Raw] | list[msgspec.Raw]).decode
_decode_items = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_value = msgspec.json.Decoder(float_hook=str).decode  # an id written 12.10 keeps its last digit


def decode_passages(bodies: Sequence[bytes], latest: int, timezone: str) -> tuple[Passages, Times, list[Refusal]]:
    """The usable passages in the order received, the index of each one's body, and the refusals."""
    columns: tuple[list[Any], ...] = ([], [], [], [])
    time, train, beacon, alarm = columns
    counts = [1] * len(bodies)
    refusals: list[Refusal] = []
    problems: dict[int, str] = {}
    for index, body in enumerate(bodies):
        try:
            found = _decode_regular(body)
        except (*JSON_ERRORS, TypeError):
            found = None
        if type(found) is _Passage and list not in (
            type(found.time),
            type(found.train),
            type(found.beacon),
            type(found.alarm),
        ):
            time.append(found.time)
            train.append(found.train)
            beacon.append(found.beacon)
            alarm.append(found.alarm)
            continue
        before = len(time)
        try:
            for column, values in zip(columns, _passage_columns(body, found, before, problems), strict=True):
                column.extend(values)
        except JSON_ERRORS as error:
            refusals.append(_whole_refusal(index, body, error))
        counts[index] = len(time) - before

    trains, beacons = Ids(), Ids()
    passages = Passages(
        _read_times(time, latest, timezone, problems),
        _look_up("train", train, lambda value: trains[_read_id(value)], problems),
        _look_up("beacon", beacon, lambda value: beacons["" if value is _UNKNOWN else _read_id(value)], problems),
        _look_up("alarm", alarm, _read_alarm, problems).astype(np.uint8),
        trains.names,
        beacons.names,
    )
    origins = np.repeat(np.arange(len(bodies)), counts)
    if problems:
        refusals += _refuse_records(bodies, origins, problems)
        refusals.sort(key=lambda refusal: refusal.body)
        kept = np.delete(np.arange(len(time)), list(problems))
        passages, origins = _without_unused_ids(passages[kept]), origins[kept]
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
            records += _read_records(body, len(records), problems)
        except JSON_ERRORS as error:
            refusals.append(_whole_refusal(index, body, error))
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
    refusals += _refuse_records(bodies, np.array(origins), problems)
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


def _passage_columns(body: bytes, found: Any, first: int, problems: dict[int, str]) -> list[Any]:
    """Time, train, beacon and alarm of a body, of which `found` is the typed decoding if it is regular."""
    if isinstance(found, list):
        return [[getattr(row, name) for row in found] for name in ("time", "train", "beacon", "alarm")]
    if found is not None:
        return _spread({"time": found.time, "train": found.train, "beacon": found.beacon, "alarm": found.alarm})
    try:
        return _spread(msgspec.structs.asdict(_decode_alarm(body)) | {"alarm": _LONE})
    except (*JSON_ERRORS, TypeError):
        records = _read_records(body, first, problems)
    for row, record in enumerate(records, first):
        if "alarm" not in record:
            if key := next(filter(_resembles_alarm, record), None):
                problems.setdefault(row, f"the key {shown(key)} is not `alarm`, without which the record is an alarm")
            record["alarm"] = _LONE
        if record.get(UNKNOWN_BEACON) in (True, "true") and record.get("beacon") in (None, ""):
            record["beacon"] = _UNKNOWN
    return [[record.get(name) for record in records] for name in ("time", "train", "beacon", "alarm")]


_resembles_alarm = lru_cache(maxsize=256)(ALARM.resembles)


def _spread(columns: Mapping[str, Any]) -> list[Any]:
    """Equally long columns, with each plain value standing for a whole one."""
    lengths = {name: len(values) for name, values in columns.items() if isinstance(values, list)}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{shown(name)} has {length}" for name, length in list(lengths.items())[:8])
        raise ValueError(f"the columns are not equally long: {listed}")
    count = next(iter(lengths.values()), 1)
    return [values if isinstance(values, list) else [values] * count for values in columns.values()]


def _split(body: bytes) -> list[Any]:
    """Each record of a body: as it was written, or from columns as a dict of values as they were written."""
    if not body:
        raise ValueError("the body is empty")
    body = bytes(body).removeprefix(b"\xef\xbb\xbf")
    shape = _decode_shape(body)
    if isinstance(shape, list):
        return shape
    # A list under a key of the sender's own is a column only if the record's own fields are.
    listed = {name for name, raw in shape.items() if memoryview(raw)[0] == ord("[")}
    if not listed & _FIELD_NAMES:
        return [msgspec.Raw(body)]
    columns = {name: _decode_items(raw) if name in listed else raw for name, raw in shape.items()}
    count = len(_spread({name: columns[name] for name in columns if name in _FIELD_NAMES})[0])
    spread = (v if isinstance(v, list) and len(v) == count else repeat(shape[n]) for n, v in columns.items())
    return [dict(zip(columns, values, strict=True)) for values in zip(*spread, strict=False)]


_FIELD_NAMES = {"train", "beacon", "alarm", UNKNOWN_BEACON, *(field.name for field in REPORT_FIELDS)}


def _read_records(body: bytes, first: int, problems: dict[int, str]) -> list[dict[str, Any]]:
    records = []
    for row, written in enumerate(_split(body), first):
        try:
            if not isinstance(written, dict):
                written = _decode_shape(written)
            if isinstance(written, list):
                raise ValueError("Expected `object`, got `array`")
            records.append({key: _decode_value(raw) if key in _FIELD_NAMES else None for key, raw in written.items()})
        except JSON_ERRORS as error:
            records.append({})
            problems[row] = f"not a JSON record: {error}"
    return records


def _as_received(data: Any) -> str:
    return bytes(data or b"").decode(errors="backslashreplace")


def _whole_refusal(index: int, body: bytes, error: BaseException) -> Refusal:
    cause = str(error) if type(error) is ValueError else f"not a JSON record, array or object of columns: {error}"
    return Refusal(index, None, cause, _as_received(body))


def _refuse_records(bodies: Sequence[bytes], origins: Times, problems: dict[int, str]) -> list[Refusal]:
    refusals, current, written, first = [], -1, [], 0
    for row in sorted(problems):
        if origins[row] != current:
            current = int(origins[row])
            first = int(np.searchsorted(origins, current))
            try:
                written = _split(bodies[current])
            except JSON_ERRORS:  # typed decoding passed over a key that is not valid UTF-8
                written = []
        record = written[row - first] if row - first < len(written) else bodies[current]
        text = _as_received(msgspec.json.encode(record) if isinstance(record, dict) else record)
        refusals.append(Refusal(current, row - first, problems[row], text))
    return refusals


def _read_times(values: list[Any], latest: int, timezone: str, problems: dict[int, str]) -> Times:
    texts = values if set(map(type, values)) == {str} else list(map(cell_text, values))
    stamps = times.parse_times(times.as_cells(texts))
    loose = stamps.form.copy()  # a bare date or a spreadsheet's day number is too likely a sender's slip
    to_utc(stamps, timezone)
    times.check_range(stamps, latest)
    for row in np.flatnonzero(stamps.form).tolist():
        problems.setdefault(row, complaint("time", texts[row], times.PROBLEMS[loose[row] or stamps.form[row]]))
    return stamps.time


_clean_id = lru_cache(maxsize=1 << 18)(clean_id)


def _read_id(value: Any) -> str:
    if isinstance(value, bool):
        raise ValueError("is not text")
    text = cell_text(value)
    if not (name := text if text.isascii() and text.isalnum() and 4 < len(text) < 64 else _clean_id(text[:1000])):
        raise ValueError(EMPTY)
    return name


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


def _look_up(name: str, values: list[Any], rule: Callable[[Any], int], problems: dict[int, str]) -> Any:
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
            causes[value] = complaint(name, cell_text(value), str(error))
    found = np.fromiter(map(numbers.__getitem__, values), np.int32, len(values))
    for row in np.flatnonzero(found < 0).tolist() if causes else ():
        problems.setdefault(row, causes[values[row]])
    return found


def _without_unused_ids(passages: Passages) -> Passages:
    trains, train = np.unique(passages.train, return_inverse=True)
    beacons, beacon = np.unique(passages.beacon, return_inverse=True)
    names = [passages.trains[code] for code in trains], [passages.beacons[code] for code in beacons]
    return Passages(passages.time, train.astype(np.int32), beacon.astype(np.int32), passages.alarm, *names)
