"""One rail inspection scenario, and 100,000 histories of the fans of a radio block centre."""

from pathlib import Path

from beaconwatch.studies import inspection, lifecycle
from benchmarks.harness import Row, seconds_of

EXAMPLES = Path(__file__).parents[1] / "examples"
HISTORIES = 100_000


def _fans(histories: int) -> object:
    return lifecycle.over_time(lifecycle.load(EXAMPLES / "rbc-fans.toml", {"histories": histories}, {}, None))


def measure() -> list[Row]:
    scenario = seconds_of(lambda: inspection.scenario(inspection.load_case(EXAMPLES / "rail-inspection.toml", {})))
    _fans(100)  # compiles the net's loop, or loads it
    fans = seconds_of(lambda: _fans(HISTORIES))
    return [
        ("One rail inspection scenario", f"{scenario:.2f} s", "2 hours in Bouillaut and others", "1 s", scenario < 1),
        (f"{HISTORIES:,} histories of 20 years of the fans", f"{fans:.1f} s", "", "10 s", fans < 10),
    ]
