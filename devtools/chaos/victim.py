"""`beaconwatch` with traps at each step of its commits. The product itself has no such hooks.

A trap is set by writing "STEP SIGNAL" to the file that CHAOS_TRAP names. The first worker to reach that step renames
the file after its process id and sends itself the signal. CHAOS_BUG plants a fault for the checker to find.
"""

import os
import signal
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from aiokafka import AIOKafkaProducer

from beaconwatch.cli.main import main
from beaconwatch.store import ledger
from beaconwatch.store.commit import Commit, Fenced

TRAP = Path(os.environ["CHAOS_TRAP"])


def spring(step: str) -> bool:
    try:
        wanted, name = TRAP.read_text().split()
        if wanted != step:
            return False
        TRAP.rename(TRAP.with_name(f"sprung-{os.getpid()}"))
    except (FileNotFoundError, ValueError):
        return False
    signal.raise_signal(signal.Signals[name])  # on this thread, so that it goes no further meanwhile
    return True


def trapped_send(send: Callable[[Commit], None]) -> Callable[[Commit], None]:
    def wrapper(commit: Commit) -> None:
        keys = " ".join(commit._guards)
        role = "fleet" if ":fleet:head" in keys else "area" if ":head" in keys else "other"
        sprung = spring(f"{role}:before")
        try:
            send(commit)
        except Fenced:
            if sprung:
                TRAP.with_name(f"fenced-{os.getpid()}").touch()
            raise
        spring(f"{role}:after")

    return wrapper


def trapped_commit(commit: Callable[..., Any]) -> Callable[..., Any]:
    async def wrapper(producer: Any) -> None:
        role = producer._txn_manager.transactional_id.rpartition(".")[2]
        sprung = spring(f"{role}:before")
        try:
            await commit(producer)
        except BaseException:
            if sprung:
                TRAP.with_name(f"fenced-{os.getpid()}").touch()
            raise
        spring(f"{role}:after")

    return wrapper


if __name__ == "__main__":
    Commit.send = trapped_send(Commit.send)
    AIOKafkaProducer.commit_transaction = trapped_commit(AIOKafkaProducer.commit_transaction)
    if os.environ.get("CHAOS_BUG"):  # of several changes made together, the last is never sent
        add_changes = ledger.add_changes
        ledger.add_changes = lambda commit, changes, **more: add_changes(commit, changes[:-1] or changes, **more)
    main(sys.argv[1:])
