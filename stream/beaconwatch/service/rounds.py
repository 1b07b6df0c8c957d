"""The area log. The router cuts the network's events into numbered rounds, and every partition gets every round."""

from typing import TypeAlias

import msgspec
import numpy as np

from beaconwatch.processing.events import Stamped, StampedPassages, Step
from beaconwatch.processing.sequencer import Sequencer
from beaconwatch.records import Passages, Reject
from beaconwatch_engine.arrays import Codes
from beaconwatch_engine.errors import InputError

FORMAT = 1


class Round(msgspec.Struct, frozen=True):
    number: int
    after: Sequencer  # as it stood after the round
    steps: list[Step]
    rejects: list[Reject]  # all in the first partition


class _Packed(msgspec.Struct, frozen=True, tag="Passages"):
    """Columns as little-endian bytes. `clock` is empty where it equals `time`."""

    position: bytes
    clock: bytes
    time: bytes
    train: bytes
    beacon: bytes
    alarm: bytes
    trains: list[str]
    beacons: list[str]


_StoredStep: TypeAlias = Stamped | _Packed


class _Stored(msgspec.Struct, frozen=True):
    number: int
    after: Sequencer
    steps: list[_StoredStep]
    rejects: list[Reject]


_decoder = msgspec.msgpack.Decoder(_Stored)


def encode_round(round_: Round) -> bytes:
    steps = [_pack(step) if isinstance(step, StampedPassages) else step for step in round_.steps]
    return bytes([FORMAT]) + msgspec.msgpack.encode(_Stored(round_.number, round_.after, steps, round_.rejects))


def decode_round(data: bytes) -> Round:
    if data[0] > FORMAT:
        raise InputError(f"the area log has format {data[0]}, and this release reads up to {FORMAT}: upgrade it")
    stored = _decoder.decode(memoryview(data)[1:])
    steps = [_unpack(step) if isinstance(step, _Packed) else step for step in stored.steps]
    return Round(stored.number, stored.after, steps, stored.rejects)


def _used(codes: Codes, names: list[str]) -> tuple[bytes, list[str]]:
    present = np.zeros(len(names), bool)
    present[codes] = True
    renumbered = (np.cumsum(present) - 1)[codes]
    return renumbered.astype("<i4").tobytes(), [names[code] for code in np.flatnonzero(present).tolist()]


def _pack(step: StampedPassages) -> _Packed:
    passages = step.passages
    (train, trains), (beacon, beacons) = (
        _used(passages.train, passages.trains),
        _used(passages.beacon, passages.beacons),
    )
    position, clock, time = (column.astype("<i8").tobytes() for column in (step.position, step.clock, passages.time))
    return _Packed(
        position, b"" if clock == time else clock, time, train, beacon, passages.alarm.tobytes(), trains, beacons
    )


def _unpack(packed: _Packed) -> StampedPassages:
    # Copied, since the compiled filter would be compiled a second time for read-only arrays.
    position, clock, time = (
        np.frombuffer(data, "<i8").astype(np.int64)
        for data in (packed.position, packed.clock or packed.time, packed.time)
    )
    train, beacon = (np.frombuffer(data, "<i4").astype(np.int32) for data in (packed.train, packed.beacon))
    alarm = np.frombuffer(packed.alarm, np.uint8).copy()
    return StampedPassages(position, clock, Passages(time, train, beacon, alarm, packed.trains, packed.beacons))
