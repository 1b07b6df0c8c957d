"""Reading a topic as an outside program would."""

import time
from typing import Any

from kafka import KafkaConsumer, TopicPartition


def read_topic(address: str, topic: str, at_least: int = 0, seconds: float = 180) -> list[Any]:
    """Every committed message, once `at_least` different ones are there."""
    deadline, messages = time.monotonic() + seconds, list[Any]()
    with KafkaConsumer(
        bootstrap_servers=address,
        isolation_level="read_committed",
        auto_offset_reset="earliest",
        fetch_max_wait_ms=100,
        max_poll_records=100_000,
    ) as consumer:
        partitions = [TopicPartition(topic, number) for number in consumer.partitions_for_topic(topic)]
        consumer.assign(partitions)
        while True:
            for partition, end in consumer.end_offsets(partitions).items():
                while consumer.position(partition) < end:
                    assert time.monotonic() < deadline, f"{topic} could not be read to its end"
                    messages += [message for part in consumer.poll(200).values() for message in part]
            if len({message.value for message in messages}) >= at_least:
                return messages
            assert time.monotonic() < deadline, f"{topic} has {len(messages)} messages, not {at_least}"
            time.sleep(0.1)
