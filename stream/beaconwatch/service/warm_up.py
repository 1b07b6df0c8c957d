"""Compile, or load from the cache, before the first real event, which would otherwise wait for it."""

from beaconwatch.messages import decode_passages
from beaconwatch.processing.events import Settings
from beaconwatch.processing.pipeline import Pipeline
from beaconwatch.records import Report

_SAMPLE = b'{"time": "2020-01-01T12:00:00Z", "train": "train", "beacon": "beacon", "alarm": 1}'


def warm_up() -> None:
    passages, _, _ = decode_passages([_SAMPLE, _SAMPLE], 2**62, "UTC")
    time, pipeline = int(passages.time[0]), Pipeline(Settings(), [])
    inspections = [
        Report(time, "beacon", "beacon", "functional", "none"),
        Report(time, "train", "train", "faulty", "none"),
    ]
    pipeline.feed([passages, *inspections])
    pipeline.processors[0].assets.belief(1, time)
