"""The dashboard in a real browser on a national network, and what its report adds to a replay."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from playwright.sync_api import Browser

from beaconwatch.config import Config
from beaconwatch.files.rejects import RejectLog
from beaconwatch.files.simulated_railway import SimulatedRailway, built_in_setting
from beaconwatch.processing.events import Settings
from beaconwatch.records import Beacon, Passages
from beaconwatch.replay.report import write_replay_report
from beaconwatch.replay.results import beliefs, summarise
from beaconwatch.replay.run import replay
from beaconwatch.service.context import Context
from beaconwatch.service.direct import DirectIntake
from beaconwatch.service.router import Setup
from beaconwatch.store.database import Database
from beaconwatch.web.app import build_app
from beaconwatch_engine.arrays import HOUR
from beaconwatch_engine.diagnosis.model import Model
from beaconwatch_engine.simulation.railway import Railway
from devtools.browser import chromium, served
from devtools.servers import LocalRedis

BEACONS, HOURS, REPEATS = 100_000, 24, 3

Row = tuple[str, str, str, str, bool | None]


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _row(work: str, seconds: float, target: float | None = None) -> Row:
    return work, f"{seconds:.2f} s", "", f"{target:g} s" if target else "", seconds < target if target else None


def _load(browser: Browser, address: str, shown: str) -> float:
    """From asking for the address, with an empty cache, to seeing `shown`."""
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(address, wait_until="commit")
        return (
            float(page.wait_for_function("s => document.querySelector(s) && performance.now()", arg=shown).json_value())
            / 1000
        )


def _report(batches: list[Passages], register: list[Beacon], folder: Path) -> Row:
    result, rejects = replay(batches, [], register, Settings()), RejectLog()
    parts = (result, summarise(result, rejects), beliefs(result), rejects)
    return _row("A replay's report.html", _seconds(lambda: write_replay_report(folder / "report.html", *parts)), 0.15)


def measure() -> list[Row]:
    simulated = SimulatedRailway(Railway(built_in_setting(BEACONS).network, Model(), mend_days=None))
    steps = (simulated.run_until(simulated.railway.start + hour * HOUR)[0] for hour in range(1, HOURS + 1))
    (*history, last), register = [batch for batch in steps if len(batch)], simulated.register()
    with tempfile.TemporaryDirectory() as folder, LocalRedis(Path(folder)) as redis, chromium() as browser:
        database = Database(redis.url, "benchmark")
        database.open(None, "http")
        intake = DirectIntake(database, Setup(Config(), register=register))
        for batch in history:
            intake.apply([batch])
        orders = database.redis.zcard(database.key("orders", "open"))
        beacon, train = last.beacons[last.beacon[0]], last.trains[last.train[0]]
        trickle = (last[row : row + 1] for row in range(len(last)))

        with served(build_app(Context(Config(), database, intake))) as address:

            def median(page: str, shown: str) -> float:
                loads = []
                for _ in range(REPEATS):
                    intake.apply([next(trickle)])  # as on a live railway, the state has changed since the last look
                    loads.append(_load(browser, address + page, shown))
                return sorted(loads)[REPEATS // 2]

            _load(browser, address + "ui/static/icon.svg", "svg")  # the browser's own start is not measured
            rows = [
                _row("Dashboard, the very first view after the service starts", _load(browser, address, ".orders")),
                _row(f"Dashboard, first view: {BEACONS:,} beacons, {orders:,} open orders", median("", ".orders"), 1),
                _row("Dashboard, a search in orders of any status", median("#/orders?status=all&q=hard", ".orders"), 1),
                _row("Dashboard, the network's strips and map", median("#/network", ".map"), 1),
                _row("Dashboard, a beacon's evidence", median(f"#/beacon?id={beacon}", ".evidence")),
                _row("Dashboard, a train's evidence", median(f"#/train?id={train}", ".evidence")),
            ]
        return [*rows, _report(history, register, Path(folder))]


if __name__ == "__main__":
    for row in measure():
        print(*row, sep=" | ")
