"""Options that take several values, and the rows of results that their combinations give."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any

import typer

from beaconwatch.cli.output import note, print_json, print_table
from beaconwatch_engine.errors import InputError

RowsFile = Annotated[Path | None, typer.Option("--out", help="Write the rows to this CSV file.")]

_MOST = 10_000


def values(option: str, text: str, whole: bool = False) -> list[Any]:
    """The numbers of a list such as `1,2,5`, whose items may be ranges such as `1:7` or `0.1:0.9:0.2`."""
    found: list[float] = []
    for item in text.split(","):
        try:
            numbers = [float(part) for part in item.split(":")]
        except ValueError:
            numbers = []
        if not 1 <= len(numbers) <= 3 or not all(map(math.isfinite, numbers)):
            raise InputError(f"{option} {text!r} is not a number, a list such as 1,2,5 or a range such as 1:9:2")
        if len(numbers) == 1:
            found += numbers
            continue
        first, last, step = (*numbers, 1.0)[:3]
        if step <= 0 or not 0 <= (last - first) / step < _MOST:
            raise InputError(f"{option} {item!r} must rise from its start to its end in fewer than {_MOST:,} steps")
        found += [float(f"{first + k * step:.12g}") for k in range(int((last - first) / step + 1e-9) + 1)]
    if whole and not all(number.is_integer() for number in found):
        raise InputError(f"{option} takes whole numbers, not {text!r}")
    return [int(number) for number in found] if whole else found


def combinations(**options: Sequence[Any]) -> Iterator[dict[str, Any]]:
    if (count := math.prod(map(len, options.values()))) > _MOST:
        raise InputError(f"a sweep can have {_MOST:,} rows at most, and this one has {count:,}")
    return (dict(zip(options, chosen, strict=True)) for chosen in product(*options.values()))


def show_rows(
    rows: Sequence[Mapping[str, object]], as_json: bool, out: Path | None, summary: Mapping[str, object] | None = None
) -> None:
    """The rows go to `out` or else to a table. JSON holds the summary, and the rows under `rows`."""
    from beaconwatch.files.csv_output import write_csv

    headers = list(rows[0])
    if out:
        write_csv(out, headers, ([*row.values()] for row in rows))
        note(f"Wrote {len(rows):,} rows to {out}")
    if as_json:
        print_json({**(summary or {}), "rows": rows})
    elif not out:
        words = [header.replace("_", " ") for header in headers]  # so that a narrow column breaks between them
        print_table(words, (["-" if cell is None else cell for cell in row.values()] for row in rows))
