"""The register for `serve`. A large one is read by another process, while this one loads its libraries."""

import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import msgspec

from beaconwatch.cli.imports import tune_imports
from beaconwatch.config import Config
from beaconwatch.records import Beacon
from beaconwatch.terminal import note

LARGE = 2**20  # bytes

_Reading = tuple[list[Beacon] | None, list[str]]  # the register, and what was left out of it


@contextmanager
def register_reader(
    config: Config, columns: list[str] | None, beacons: Path | None, timetable: Path | None
) -> Iterator[Callable[[], list[Beacon] | None]]:
    """Yields a function that waits for the register."""
    request = config, columns, beacons, timetable
    if not (beacons and beacons.is_file() and beacons.stat().st_size >= LARGE):
        register = _announced(_read(*request))
        yield lambda: register
        return
    with tempfile.TemporaryFile() as question, tempfile.TemporaryFile() as answer:
        pickle.dump(request, question)
        question.seek(0)
        command = [sys.executable, "-P", "-m", __name__]
        helper = subprocess.Popen(command, stdin=question, stdout=answer, stderr=subprocess.DEVNULL)

        def result() -> list[Beacon] | None:
            if helper.wait():
                return _announced(_read(*request))  # here, where its error can be told
            answer.seek(0)
            return _announced(msgspec.msgpack.decode(answer.read(), type=_Reading))

        try:
            yield result
        finally:
            helper.kill()
            helper.wait()


def _read(config: Config, columns: list[str] | None, beacons: Path | None, timetable: Path | None) -> _Reading:
    from beaconwatch.cli.inputs import read_inputs

    inputs = read_inputs(config, columns, None, beacons, timetable)
    left_out = [f"{reject.source}, {reject.position}: {reject.cause}" for reject in islice(inputs.rejects, 20)]
    return inputs.register if beacons else None, left_out


def _announced(reading: _Reading) -> list[Beacon] | None:
    register, left_out = reading
    for text in left_out:
        note(f"left out of the register: {text}")
    return register


if __name__ == "__main__":
    tune_imports()
    sys.stdout.buffer.write(msgspec.msgpack.encode(_read(*pickle.load(sys.stdin.buffer))))
