"""TOML files: config, models and studies."""

import dataclasses
import re
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from beaconwatch.parsing.encodings import decode_document
from beaconwatch_engine.errors import InputError

T = TypeVar("T")

_SLIPS = {
    "[“”‘’«»]": "Use straight quotes",
    "[\xa0\u202f\u200b]": "Replace its no-break or invisible space",
    r'"[^"]*\\': "Put text that holds a backslash in 'single quotes'",
    r"= *-?\d+,\d": "Write decimals with a point",
    r"= *[^\W\d]|= *\d+:\d": 'Put text in "quotes", and write true and false in lower case',
}


def read_toml(path: Path) -> dict[str, Any]:
    """As saved by any editor: UTF-8 with or without a mark, UTF-16 or Windows-1252, with any line ends."""
    text = re.sub(r"\r+\n?", "\n", decode_document(str(path), path.read_bytes())).rstrip("\x1a\0")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_advice(text, str(error))}") from None


def _advice(text: str, error: str) -> str:
    """The line at fault, unless it may hold a secret, and the cure for a slip that is often typed."""
    place = re.search(r"at line (\d+)", error)
    line = (text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]).strip()[:200]
    cure = next((f". {cure}" for pattern, cure in _SLIPS.items() if re.search(pattern, line)), "")
    return cure if re.search("secret|password|url|whsec_", line, re.IGNORECASE) else f": {line!r}{cure}"


def convert(tables: dict[str, Any], kind: type[T], source: str) -> T:
    """Check tables against a Struct or dataclass. An error names the source and the key."""
    try:
        _refuse_unknown_keys(tables, kind, "")
        plain = msgspec.to_builtins(tables)  # TOML dates and times become text
        return msgspec.convert(plain, kind, strict=False)
    except (msgspec.ValidationError, InputError) as error:
        raise InputError(f"{source}: {str(error).replace('`$.', '`')}") from None


def _refuse_unknown_keys(value: object, kind: Any, path: str) -> None:
    """msgspec lets unknown keys of a dataclass through, where a misspelt one would mean a silent default."""
    if isinstance(kind, type) and (dataclasses.is_dataclass(kind) or issubclass(kind, msgspec.Struct)):
        known = typing.get_type_hints(kind)
        for key, item in value.items() if isinstance(value, dict) else ():
            if key not in known:
                raise InputError(f"unknown key `{path}{key}`; the keys here are {', '.join(known)}")
            _refuse_unknown_keys(item, known[key], f"{path}{key}.")
        return
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin is typing.Literal and isinstance(value, str) and value not in members:
        raise InputError(f"`{path.rstrip('.')}` is {value!r}, and must be one of {', '.join(map(str, members))}")
    if origin is dict and isinstance(value, dict):
        for key, item in value.items():
            _refuse_unknown_keys(item, members[1], f"{path}{key}.")
    elif origin in (list, tuple) and isinstance(value, list):
        for item in value:
            _refuse_unknown_keys(item, members[0], path)
    elif len(members) == 2 and members[1] is type(None):
        _refuse_unknown_keys(value, members[0], path)
