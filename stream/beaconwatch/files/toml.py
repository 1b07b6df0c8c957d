"""TOML files: config, models and studies."""

import dataclasses
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from beaconwatch_engine.errors import InputError

T = TypeVar("T")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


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
    if origin is dict and isinstance(value, dict):
        for key, item in value.items():
            _refuse_unknown_keys(item, members[1], f"{path}{key}.")
    elif origin in (list, tuple) and isinstance(value, list):
        for item in value:
            _refuse_unknown_keys(item, members[0], path)
    elif len(members) == 2 and members[1] is type(None):
        _refuse_unknown_keys(value, members[0], path)
