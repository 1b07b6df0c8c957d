"""The entry point: it gathers the commands and turns errors into exit statuses."""

import gc
import importlib
import io
import pkgutil
import signal
import sys
import traceback
from typing import Annotated

import typer

from beaconwatch.cli import commands
from beaconwatch_engine.errors import InputError


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("beaconwatch"))
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Fault diagnosis and maintenance orders for railway beacons and train antennas."""


def build() -> typer.Typer:
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.add_typer(importlib.import_module(f"{commands.__name__}.{module.name}").app)
    return app


def main(arguments: list[str] | None = None) -> None:
    try:
        build()(arguments, prog_name="beaconwatch")
    except (InputError, OSError) as error:
        print(f"beaconwatch: {error}", file=sys.stderr)
        bad_path = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError)
        sys.exit(2 if isinstance(error, (InputError, *bad_path)) else 1)


class _WithoutProbes:
    """Libraries import these only to see if they are there, which takes most of a second: nothing here needs them."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        callers = (frame.f_code.co_name for frame, _ in traceback.walk_stack(sys._getframe()))
        if name in ("pandas", "httpx._main", "pydantic.v1") or (name == "scipy.linalg" and "_check_blas" in callers):
            raise ModuleNotFoundError(name, name=name)


def tune_imports() -> None:
    sys.meta_path.insert(0, _WithoutProbes())
    gc.set_threshold(200_000)  # importing numba sets off hundreds of collections that find nothing


def run() -> None:
    """`main`, in a process of its own."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an accented id must not crash an ASCII terminal
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # so that temporary files are removed
    tune_imports()
    try:
        main()
    finally:
        gc.freeze()  # nor would the one at exit
