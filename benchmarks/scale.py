"""How the time and memory of a replay grow with the length of the log and the size of the network."""

import json
import tempfile
from pathlib import Path

from benchmarks.harness import BEACONWATCH, Row, Usage, inputs, simulated, usage


def _replay(beacons: int, days: int, *more: object) -> tuple[Usage, str]:
    folder = simulated(beacons, days, "parquet")
    with tempfile.TemporaryDirectory() as out:
        used = usage(*BEACONWATCH, "replay", *inputs(folder), "--model", folder / "model.toml", "--out", out, *more)
        return used, f"{json.loads((Path(out) / 'summary.json').read_text())['passages'] / 1e6:.0f} million passages"


def _shown(used: Usage) -> str:
    return f"{used.seconds:.1f} s, {used.megabytes:,.0f} MB"


def _growth(short: Usage, long: Usage, size: str) -> Row:
    ratio = long.seconds / short.seconds
    return (
        f"`replay` at 100,000 beacons, {size}",
        f"{_shown(long)}; {ratio:.1f} x the time",
        f"a tenth of the log: {_shown(short)}",
        "11 x; 1,500 MB",
        ratio <= 11 and long.megabytes < 1500,
    )


def measure() -> list[Row]:
    _replay(100_000, 2)  # so that nothing is left to compile
    (short, _), (long, size) = _replay(100_000, 2), _replay(100_000, 20)
    spread, _ = _replay(100_000, 20, "--workers", 2)
    million, million_size = _replay(1_000_000, 1)
    return [
        _growth(short, long, size),
        ("The same with `--workers 2`", _shown(spread), "", "", None),
        (f"`replay` at a million beacons, {million_size}", _shown(million), "", "", None),
    ]
