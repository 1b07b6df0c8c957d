"""The one table reader: a grid and a schema in, typed rows and rejects out."""

import os
import re
import threading
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, TypeVar

import numpy as np

from beaconwatch.files import columns, times
from beaconwatch.files.columns import Labels, Problems
from beaconwatch.files.conventions import decimal_marks, settle_date_order
from beaconwatch.files.fields import Field, Kind, Schema
from beaconwatch.files.grid import Arrow, Block, Grid, Task
from beaconwatch.files.options import DateOrder, ReadOptions
from beaconwatch.files.time_columns import add_dates, read_stamps, tell_problems
from beaconwatch.files.values import BLANKS, fold, shown
from beaconwatch.files.vocabulary import SHARED_NAMES
from beaconwatch.files.zones import ClockChanges, RepeatedHours, to_utc
from beaconwatch.records import Reject
from beaconwatch_engine.arrays import Times
from beaconwatch_engine.errors import InputError

T = TypeVar("T")

NO_TIME = np.iinfo(np.int64).min  # an empty cell in an optional column of times
_HOPELESS = 50_000  # rejects, before any good row, at which the rest is not worth waiting for
_NUMERIC = ("number", "integer", "km")
_TALLIES = {
    "short": "{count} rows have fewer cells than the header; the last ones are taken as empty",
    "dates": "{count} times have no time of day and are taken as midnight",
    "repeated": "{count} times fall in an hour that a clock change repeats in {zone}; "
    "each is its first occurrence until the rows step back in time",
    "skipped": "{count} times fall in an hour that a clock change skips in {zone}, and are moved forward",
    "headers": "{count} rows repeat the header and are left out",
}


@dataclass
class Rows:
    """The usable rows of a block."""

    columns: dict[str, Any]  # by field: an array, or Labels for text and choices
    kept: Times | None  # their positions in the block, or None for all
    first: int  # the number of the block's first row
    block: Block
    done: float

    @property
    def numbers(self) -> Times:
        return self.first + (np.arange(self.block.rows) if self.kept is None else self.kept)


@dataclass
class _Typed:
    block: Block
    done: float
    problems: Problems
    columns: dict[str, Any] = field(default_factory=dict)
    changes: dict[str, ClockChanges] = field(default_factory=dict)
    dates: int = 0


class TableReader:
    """One file's table, which can be read any number of times."""

    def __init__(
        self, name: str, grid: Grid, schema: Schema, options: ReadOptions, notes: list[str], recorder: bool = False
    ) -> None:
        self.name, self.grid, self.schema, self.options, self._notes = name, grid, schema, options, notes
        self._recorder = recorder
        self._refuse_misspelt_mapping()
        self.bound = schema.bind(name, grid.headers, notes)
        self.fields = schema.present(grid.headers)
        self._dated = next((field for field in self.fields if field.kind == "time"), None)
        if self._dated and self._dated.name not in self.bound:
            self.bound[self._dated.name] = self.bound["date"]
        if self._dated and self.bound.get("date") == self.bound[self._dated.name] and self._dated.name != "date":
            del self.bound["date"]
        self._settled: dict[tuple[str, int], Any] = {}
        self._lock = threading.RLock()
        self._tally: Counter[str] = Counter()

    @property
    def notes(self) -> list[str]:
        """What the user should hear, as of the last reading."""
        zone = self.options.timezone
        tallies = [_TALLIES[what].format(count=f"{n:,}", zone=zone) for what in _TALLIES if (n := self._tally[what])]
        return [f"{self.name}: {note}" for note in (*dict.fromkeys(self._notes), *tallies)]

    def describe(self) -> dict[str, Any]:
        headers = self.grid.headers
        ignored = [header for index, header in enumerate(headers) if index not in self.bound.values() and header]
        return {
            "file": self.name,
            **self.grid.describe(),
            "columns": {name: headers[index] for name, index in self.bound.items()},
            "ignored_columns": ignored,
            "rows": self._tally["rows"],
            "rejected": self._tally["rejected"],
        }

    def read(self, reject: Callable[[Reject], None]) -> Generator["Rows"]:
        """Blocks are parsed and typed ahead in other threads; all that depends on their order is done here."""
        self._tally, self._reject, self._first_reject = Counter(), reject, ""
        wanted: dict[int, Kind | None] = dict.fromkeys(self.bound.values())
        for one in self.fields:
            if list(self.bound.values()).count(self.bound[one.name]) == 1:
                wanted[self.bound[one.name]] = one.kind
        hours = {one.name: RepeatedHours() for one in self.fields}
        first = self.grid.first_row
        for typed in chain.from_iterable(_ahead(self._type_task, self.grid.tasks(wanted))):
            for name, changes in typed.changes.items():
                hours[name].settle(typed.columns[name], changes)
                self._tally.update(repeated=len(changes.repeated), skipped=changes.skipped)
            self._tally.update(rows=typed.block.rows, short=typed.block.short, dates=typed.dates)
            yield self._sift(typed, first)
            first += typed.block.rows
            if self._tally["rejected"] == self._tally["rows"] >= _HOPELESS:
                break
        if 2 * self._tally["rejected"] > self._tally["rows"]:
            raise InputError(
                f"{self.name}: {self._tally['rejected']:,} of {self._tally['rows']:,} rows cannot be used. "
                f"The first is {self._first_reject}"
            )

    def reject(self, block: Block, first: int, row: int, cause: str) -> None:
        """Reject a row of the reading under way."""
        self._tally["rejected"] += 1
        self._first_reject = self._first_reject or f"row {first + row}: {cause}"
        self._reject(Reject(self.name, str(first + row), cause, block.record(row)))

    def survey(self, index: int) -> Iterator[tuple[int, Arrow]]:
        """One whole column as text, in blocks, each with the number of its first row."""
        first = self.grid.first_row
        for task in self.grid.tasks({index: None}):
            for block in task.parse():
                yield first, block.cells[index]
                first += block.rows

    def _refuse_misspelt_mapping(self) -> None:
        names = [one.name for one in self.schema.fields]
        headers = set(map(fold, self.grid.headers))
        for key, header in self.schema.columns.items():
            table, _, name = key.rpartition(".")
            known = name in names or name in SHARED_NAMES
            if known and table in ("", "passages", "reports", "beacons", self.schema.table):
                continue
            if fold(header) in headers or any(one.resembles(name) for one in self.schema.fields):
                raise InputError(f"{self.name}: {key!r} is not a field to map. The fields are {', '.join(names)}")

    def _type_task(self, task: Task) -> list[_Typed]:
        return [self._type(block, task.done) for block in task.parse() if block.rows]

    def _type(self, block: Block, done: float) -> _Typed:
        typed = _Typed(block, done, dict(block.broken))
        for one in self.fields:
            cells = block.cells[self.bound[one.name]]
            values: Any
            if one.kind == "time":
                values = self._type_times(one, typed)
            elif one.kind in _NUMERIC:
                values = columns.read_number(one, cells, self._decimal_judge(one), typed.problems)
            else:
                read = {"text": columns.read_text, "choice": columns.read_choice, "flag": columns.read_flag}[one.kind]
                values = read(one, cells, typed.problems)
            typed.columns[one.name] = values
        return typed

    def _type_times(self, one: Field, typed: _Typed) -> Times:
        def stamps_of(index: int) -> times.Stamps:
            return read_stamps(typed.block.cells[index], lambda: self._date_order(index))

        used = [self.bound[one.name]]
        stamps = stamps_of(used[0])
        if one is self._dated and one.name != "date" and "date" in self.bound:
            used.append(self.bound["date"])
            if dates := add_dates(stamps, lambda: stamps_of(used[1])):
                tell_problems("date", typed.block.cells[used[1]], dates, True, typed.problems)
        in_utc = any(re.search(r"(?<![a-z])(utc|gmt|tu)(?![a-z]| ?[-+])", self.grid.headers[i].lower()) for i in used)
        typed.changes[one.name] = to_utc(stamps, "UTC" if in_utc or self._recorder else self.options.timezone)
        times.check_range(stamps, self.options.latest)
        if stamps.form.any():
            typed.dates += int((stamps.form == times.DATE).sum())
            tell_problems(one.name, typed.block.cells[used[0]], stamps, one.required or one.filled, typed.problems)
            stamps.time[stamps.form >= times.CLOCK] = NO_TIME
        return stamps.time

    def _once(self, question: str, index: int, answer: Callable[[], T]) -> T:
        with self._lock:
            if (question, index) not in self._settled:
                self._settled[question, index] = answer()
            return self._settled[question, index]  # type: ignore[no-any-return]

    def _date_order(self, index: int) -> DateOrder:
        def settle() -> DateOrder:
            header, setting = self.grid.headers[index], self.options.date_order
            order, note = settle_date_order(self.name, header, self.survey(index), setting, self._recorder)
            self._notes.extend([note] if note else [])
            return order

        return self._once("order", index, settle)

    def _decimal_judge(self, one: Field) -> Callable[[str], bool]:
        """Whether the mark in 1,250 or 1.250 is decimal: by its column, the other columns, then the delimiter."""

        def marks(index: int) -> set[str]:
            return self._once("marks", index, lambda: decimal_marks(self.survey(index)))

        def is_decimal(text: str) -> bool:
            mark, index = text[-4], self.bound[one.name]
            if mark == "." and self.grid.delimiter is None:  # a typed number of a workbook, JSON or Parquet
                return True
            others = (marks(self.bound[other.name]) for other in self.fields if other.kind in _NUMERIC)
            proven = marks(index) or set().union(*others)
            if len(proven) == 1:
                return mark in proven
            if not proven and (mark == ",") == (self.grid.delimiter == ";"):
                return True
            cells = ((first, column.to_pylist()) for first, column in self.survey(index))
            row = next((first + i for first, texts in cells for i, cell in enumerate(texts) if text in cell), "?")
            raise InputError(
                f"{self.name}, row {row}, column {shown(self.grid.headers[index])}: {text} could be "
                f"{text.replace(mark, '')} or have three decimals. Write it {text.replace(mark, '')} or {text}0"
            )

        return is_decimal

    def _sift(self, typed: _Typed, first: int) -> Rows:
        """Leave out blank rows and repeated headers, and reject the rest of those with a problem."""
        block, problems = typed.block, typed.problems
        key = self.fields[0].name
        if isinstance(labels := typed.columns[key], Labels):  # where nothing else would show up a repeated header
            header = self.grid.headers[self.bound[key]].strip(BLANKS)
            if header in labels.names:
                named = np.flatnonzero(np.array(labels.names, object)[labels.codes] == header).tolist()
                problems = {row: "" for row in named if self._is_header(block.record(row), first + row)} | problems
        for row in sorted(problems):
            record = block.record(row)
            if not record.strip(BLANKS + ',;|"\0'):
                self._tally["rows"] -= 1
            elif self._is_header(record, first + row):
                self._tally.update(rows=-1, headers=1)
            else:
                self.reject(block, first, row, problems[row])
        if not problems:
            return Rows(typed.columns, None, first, block, typed.done)
        kept = np.delete(np.arange(block.rows), list(problems))
        return Rows({name: values[kept] for name, values in typed.columns.items()}, kept, first, block, typed.done)

    def _is_header(self, record: str, number: int) -> bool:
        if self.grid.format not in ("CSV", "workbook") or re.search(r"\d\d:\d\d", record):
            return False
        cells = re.split(r"[,;\t|]" if self.grid.delimiter is None else re.escape(self.grid.delimiter), record)
        if fold(record) == fold("".join(self.grid.headers)):
            return True
        if len(cells) > 1 and self.schema.score(cells) >= max(1, self.schema.score(self.grid.headers) - 0.3):
            raise InputError(f"{self.name}, row {number}: another header starts here. Save each table as its own file")
        return False


def _ahead(work: Callable[[Task], T], tasks: Iterable[Task]) -> Iterator[T]:
    """Results in order, with a few tasks always under way in other threads."""
    tasks = iter(tasks)
    opening = list(islice(tasks, 2))
    if len(opening) < 2:
        yield from map(work, opening)
        return
    threads = min(os.cpu_count() or 1, 4)
    pool = ThreadPoolExecutor(threads, "reader")
    pending: deque[Future[T]] = deque()
    try:
        for task in chain(opening, tasks):
            pending.append(pool.submit(work, task))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
