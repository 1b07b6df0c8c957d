"""One seeded run: the faults in a shuffled cycle, the backlog drained after each."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from devtools.chaos.evidence import Evidence, gather
from devtools.chaos.faults import EMBEDDED, ON_KAFKA
from devtools.chaos.feed import Feed
from devtools.chaos.rig import Rig


@dataclass
class Run:
    evidence: Evidence
    faults: Counter[str]
    oddities: Counter[str]


def schedule(on_kafka: bool, count: int, seed: int) -> list[str]:
    names, chance = list(ON_KAFKA if on_kafka else EMBEDDED), random.Random(seed)
    return [name for _ in range(count // len(names) + 1) for name in chance.sample(names, len(names))][:count]


def run(
    folder: Path,
    on_kafka: bool,
    faults: Sequence[str],
    passages: int,
    seed: int,
    bug: bool = False,
    say: Callable[[str], None] = lambda _: None,
) -> Run:
    feed, chance = Feed(seed), random.Random(seed)
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        rig = Rig(stack, folder, feed, on_kafka, bug)
        feed.start()
        rig.drain()
        for number, name in enumerate(faults, 1):
            started, feed.quota = time.monotonic(), passages * number // len(faults)
            (ON_KAFKA if on_kafka else EMBEDDED)[name](rig, chance)
            rig.drain()
            say(f"{number}/{len(faults)} {name}: {time.monotonic() - started:.0f} s, {rig.applied():,} applied")
        feed.stop()
        return Run(gather(rig), Counter(faults), feed.oddities)
