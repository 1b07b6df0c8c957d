"""`beaconwatch replay` as a whole process, against one that only reads the file.

BENCH_LOG may name a folder with passages.csv, reports.csv, beacons.csv and model.toml to use instead.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks.harness import BEACONWATCH, Row, inputs, simulated, usage

READ_ONLY = """
import sys, pyarrow as pa
from pyarrow import csv
ids = pa.dictionary(pa.int32(), pa.string())
types = {"time": pa.timestamp("ms", "UTC"), "train": ids, "beacon": ids, "alarm": pa.uint8()}
csv.read_csv(sys.argv[1], convert_options=csv.ConvertOptions(column_types=types))
"""


def measure() -> list[Row]:
    folder = Path(os.environ["BENCH_LOG"]) if "BENCH_LOG" in os.environ else simulated(2000, 200)
    with tempfile.TemporaryDirectory() as out:
        command = (*BEACONWATCH, "replay", *inputs(folder), "--model", folder / "model.toml", "--out", out)
        # In turn, so that both meet the same conditions.
        pairs = [(usage(*command), usage(sys.executable, "-c", READ_ONLY, folder / "passages.csv")) for _ in range(4)]
        passages = json.loads((Path(out) / "summary.json").read_text())["passages"]
    ours, bare = map(min, zip(*pairs, strict=True))
    ratio = ours.seconds / bare.seconds
    return [
        (
            f"`replay` of {passages / 1e6:.1f} million passages in CSV, whole process with its report",
            f"{ours.seconds:.2f} s, {ratio:.2f} x; {ours.megabytes:.0f} MB",
            f"pyarrow reading it with types: {bare.seconds:.2f} s",
            "3 x; aim for 1.5 x",
            ratio <= 3,
        )
    ]
