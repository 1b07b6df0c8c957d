"""How soon a command starts: the first time after installing, and from then on."""

import sys
import tempfile
from pathlib import Path

from benchmarks.harness import BEACONWATCH, Row, inputs, simulated, usage


def measure() -> list[Row]:
    helped, bare = usage(*BEACONWATCH, "--help", runs=7).seconds, usage(sys.executable, "-c", "", runs=7).seconds
    with tempfile.TemporaryDirectory() as folder:
        command = (*BEACONWATCH, "replay", *inputs(simulated(200, 2)), "--out", folder)
        cold, warm = (usage(*command, runs=n, env={"NUMBA_CACHE_DIR": str(Path(folder) / "cache")}) for n in (1, 3))
    return [
        ("`beaconwatch --help`", f"{helped:.2f} s", f"Python alone: {bare:.2f} s", "0.3 s", helped <= 0.3),
        (
            "`replay` of a small log",
            f"{warm.seconds:.1f} s; {cold.seconds:.0f} s the first time, to compile",
            "",
            "",
            None,
        ),
    ]
