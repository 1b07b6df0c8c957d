"""Lists and ranges of values, and their combinations."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

from beaconwatch_engine.errors import InputError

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
