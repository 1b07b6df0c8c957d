"""Consumers that do next to nothing. Each runs as a process, and prints its messages a second."""

import asyncio
import sys
import tempfile
import time
import uuid

import msgspec


class Meter:
    """From the first message to the last."""

    def __init__(self, count: int) -> None:
        self.count, self.seen, self.started = count, 0, 0.0

    def done(self, _: object = None) -> bool:
        self.seen += 1
        if self.seen == 1:
            self.started = time.perf_counter()
        if self.seen == self.count:
            print((self.count - 1) / (time.perf_counter() - self.started), flush=True)
        return self.seen >= self.count


async def bare(address: str, topic: str, meter: Meter) -> None:
    from aiokafka import AIOKafkaConsumer

    options = {"auto_offset_reset": "earliest", "max_partition_fetch_bytes": 2**22}
    async with AIOKafkaConsumer(topic, bootstrap_servers=address, **options) as consumer:
        while True:
            for messages in (await consumer.getmany(timeout_ms=500)).values():
                for message in messages:
                    if meter.done(msgspec.json.decode(message.value)):
                        return


async def idle_faust(address: str, topic: str, meter: Meter) -> None:
    import faust

    options = {"web_enabled": False, "topic_disable_leader": True, "topic_allow_declare": False}
    with tempfile.TemporaryDirectory() as folder:
        app, finished = (
            faust.App(uuid.uuid4().hex, broker=f"kafka://{address}", datadir=folder, **options),
            asyncio.Event(),
        )

        @app.agent(app.topic(topic, value_serializer="raw"))
        async def nothing(stream):
            async for _ in stream:
                if meter.done():
                    finished.set()

        starting = asyncio.create_task(app.start())
        await finished.wait()
        await app.stop()
        starting.cancel()


def idle_quix(address: str, topic: str, meter: Meter) -> None:
    from quixstreams import Application

    with tempfile.TemporaryDirectory() as folder:
        options = {"auto_offset_reset": "earliest", "state_dir": folder, "loglevel": "ERROR"}
        app = Application(broker_address=address, consumer_group=uuid.uuid4().hex, **options)
        app.dataframe(app.topic(topic, value_deserializer="bytes")).update(meter.done)
        app.run(count=meter.count, collect=False)


if __name__ == "__main__":
    name, address, topic, count = sys.argv[1:]
    if name == "quix":
        idle_quix(address, topic, Meter(int(count)))
    else:
        asyncio.run({"bare": bare, "faust": idle_faust}[name](address, topic, Meter(int(count))))
