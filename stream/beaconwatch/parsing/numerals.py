"""Numbers as people write them: decimal commas, groups of thousands and kilometre points."""

import math
import re
from collections.abc import Callable

from beaconwatch.parsing.values import BLANKS, NO_VALUE

_PLAIN = re.compile(r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
_KILOMETRE_POINT = re.compile(r"(-?)([0-9]{1,5}) ?([-+]) ?([0-9]{1,5}(?:[.,][0-9]+)?)")
# SNCF letters the posts of a stretch that was added to a line. Such a point is sound, but is no distance.
LETTERED_POINT = re.compile(r"[0-9]{0,4}[A-Z][-+][0-9]{3,4}")
_UNIT = re.compile(r"^(?:pk|km)\.? *| *km$", re.IGNORECASE)
_SPELLING = str.maketrans("\xa0\u202f\u2009−–", "   --")


def _plain(text: str) -> str:
    return text.strip(BLANKS).removeprefix("'").translate(_SPELLING)


def decimal_mark(text: str) -> str | None:
    """The decimal mark that a number proves, if it proves one: 12,5 does and 1,250 does not."""
    text = _plain(text)
    if _EITHER.fullmatch(text):
        return None
    if grouped := _GROUPED.fullmatch(text):
        return grouped[2] or {".": ",", ",": "."}.get(grouped[1])
    return next((mark for mark in ".," if mark in text), None) if _PLAIN.fullmatch(text) else None


def parse_number(text: str, is_decimal: Callable[[str], bool]) -> float:
    """NaN where the cell is empty. `is_decimal` is asked about a number such as 1,250 that reads both ways."""
    text = _plain(text)
    if text in NO_VALUE or text == "NA":
        return math.nan
    grouped = _GROUPED.fullmatch(text)
    if grouped and not (_EITHER.fullmatch(text) and is_decimal(text)):
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text) or not math.isfinite(value := float(text.replace(",", "."))):
        raise ValueError("is not a number")
    return value


def parse_km(text: str) -> float:
    """Kilometres from `38,728`, `km 38.728`, or a post and the metres from it: `005+500`, `000-022`, `545+1022`."""
    text = _UNIT.sub("", _plain(text))
    if LETTERED_POINT.fullmatch(text):
        return math.nan
    if point := _KILOMETRE_POINT.fullmatch(text):
        negative, post, direction, metres = point.groups()
        return (int(post) * 1000 + float(direction + metres.replace(",", "."))) / (-1000 if negative else 1000)
    try:
        return parse_number(text, lambda _: True)
    except ValueError:
        raise ValueError("is not a kilometre point such as 005+500 or 5.5") from None
