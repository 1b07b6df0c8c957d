"""A restart and a takeover, with 100,000 beacons and 10,000 trains in Redis."""

import time

import numpy as np

from beaconwatch.messages import encode_passages
from beaconwatch.records import Passages
from beaconwatch_engine.simulation import built_in
from benchmarks.bed import Bed, bed
from benchmarks.harness import Row, simulated
from devtools.worker import Worker, eventually

BEACONS, TRAINS, RUN = 100_000, 10_000, 50


def _runs(count: int, start: int) -> Passages:
    """Trains over random stretches of the network."""
    random, step = np.random.default_rng(start), np.arange(count * RUN)
    beacon = np.repeat(random.integers(BEACONS - RUN, size=count), RUN) + step % RUN
    columns = (
        (step // RUN % TRAINS).astype(np.int32),
        beacon.astype(np.int32),
        (random.random(len(step)) < 0.002).view("u1"),
    )
    names = [f"T{n}" for n in range(TRAINS)], [f"B{n:06}" for n in range(1, BEACONS + 1)]
    return Passages(built_in.START + start + step * 40, *columns, *names)


def _seconds_to_apply(place: Bed, worker: Worker, passages: Passages, since: float) -> float:
    target = place.applied() + len(passages)
    for start in range(0, len(passages), 100_000):
        worker.http.post("/v1/passages", content=encode_passages(passages[start : start + 100_000])).raise_for_status()
    eventually(lambda: place.applied() == target)
    return time.perf_counter() - since


def measure() -> list[Row]:
    register = ("--beacons", simulated(BEACONS, 2, "parquet") / "beacons.csv")
    with bed() as place:
        first = place.worker(*register).start()
        _seconds_to_apply(place, first, _runs(3 * TRAINS, 0), 0)
        memory = place.database.redis.info("memory")["used_memory"] / 2**20
        first.stop()
        started = time.perf_counter()
        first.start()
        ready = time.perf_counter() - started
        working = _seconds_to_apply(place, first, _runs(100, 10**8), started)

        second = place.worker(*register).start()
        _seconds_to_apply(place, second, _runs(100, 2 * 10**8), 0)
        leads = "[0" in first.output.rpartition("assigned partitions")[2][:4]
        victim, survivor = (first, second) if leads else (second, first)
        victim.stop(kill=True)
        takeover = _seconds_to_apply(place, survivor, _runs(100, 3 * 10**8), time.perf_counter())
    return [
        (
            f"Restart on Kafka with {BEACONS:,} beacons and {TRAINS:,} trains ({memory:.0f} MB in Redis)",
            f"ready in {ready:.1f} s; new passages applied by {working:.1f} s",
            "",
            "5 s",
            ready <= 5,
        ),
        ("Takeover from a killed worker that was also the router", f"{takeover:.1f} s", "", "15 s", takeover <= 15),
    ]
