import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from devtools.chaos.checker import check
from devtools.chaos.run import run, schedule

parser = argparse.ArgumentParser(prog="python -m devtools.chaos")
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--faults", type=int, default=200, help="on Kafka")
parser.add_argument("--embedded-faults", type=int, default=20)
parser.add_argument("--passages", type=int, default=5_000_000, help="on Kafka; a tenth as many go to the embedded mode")
options = parser.parse_args()

folder, violations = Path(tempfile.mkdtemp(prefix="beaconwatch-chaos-")), []
print(f"Logs are in {folder}, which is kept if the run fails", flush=True)
for mode, count, passages in (
    ("embedded", options.embedded_faults, options.passages // 10),
    ("kafka", options.faults, options.passages),
):
    if count:
        faults = schedule(mode == "kafka", count, options.seed)
        result = run(
            folder / mode, mode == "kafka", faults, passages, options.seed, say=lambda text: print(text, flush=True)
        )
        evidence, found = result.evidence, check(result.evidence)
        changes = len(evidence.stored_orders)
        print(
            f"{mode}: {count} faults of {len(result.faults)} kinds, {evidence.applied:,} passages, odd messages "
            f"{dict(result.oddities)}, {changes:,} order changes, {len(evidence.delivered) - changes:,} sent again, "
            f"{len(found)} violations",
            flush=True,
        )
        violations += found
if violations:
    sys.exit("\n".join(violations[:50]))
shutil.rmtree(folder)
