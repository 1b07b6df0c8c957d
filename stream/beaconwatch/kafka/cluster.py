"""How to reach the brokers, and the topics on them."""

import ssl
import time
from dataclasses import dataclass
from typing import Any

from beaconwatch.config import Config
from beaconwatch_engine.arrays import DAY
from beaconwatch_engine.errors import InputError

INPUTS = ("passages", "reports", "commands")
OUTPUTS = {"order": "orders", "reject": "rejected", "notice": "notices"}
AREA_LOG, CHECKPOINTS = "areas", "router"

LARGEST_MESSAGE = 900_000  # bytes: under the brokers' default limit


@dataclass(frozen=True)
class Cluster:
    servers: str
    namespace: str
    config: Config

    def __post_init__(self) -> None:
        for server in self.servers.split(","):
            host, _, port = server.strip().rpartition(":")
            if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
                raise InputError(f"--kafka takes HOST:PORT, or several with commas between, not {self.servers!r}")

    def topic(self, name: str) -> str:
        return f"{self.namespace}.{name}"

    def client_options(self) -> dict[str, Any]:
        """For aiokafka and kafka-python alike."""
        kafka = self.config.kafka
        options: dict[str, Any] = {
            "bootstrap_servers": [server.strip() for server in self.servers.split(",")],
            "security_protocol": kafka.protocol,
        }
        if kafka.protocol.startswith("SASL"):
            options |= {"sasl_mechanism": kafka.mechanism}
            options |= {"sasl_plain_username": kafka.username, "sasl_plain_password": kafka.password}
        if kafka.protocol.endswith("SSL"):
            try:
                context = options["ssl_context"] = ssl.create_default_context(cafile=kafka.ca_file)
                if kafka.cert_file:
                    context.load_cert_chain(kafka.cert_file, kafka.key_file)
            except OSError as error:
                raise InputError(f"[kafka] ca_file, cert_file or key_file cannot be used: {error}") from None
        return options

    def create_topics(self, partitions: int | None) -> None:
        """Create what is missing: the inputs and, given the area log's `partitions`, all the rest."""
        from kafka import KafkaAdminClient
        from kafka.errors import KafkaError

        # One partition each keeps the order of arrival whole. The router merges more if an operator makes them.
        wanted: dict[str, tuple[int, dict[str, str]]] = dict.fromkeys(INPUTS, (1, {}))
        if partitions:
            wanted |= dict.fromkeys(OUTPUTS.values(), (1, {}))
            wanted[AREA_LOG] = partitions, {"retention.ms": str(round(self.config.state.area_log_days * DAY))}
            wanted[CHECKPOINTS] = 1, {"cleanup.policy": "compact", "segment.bytes": str(2**24)}
        try:
            with KafkaAdminClient(**self.client_options(), bootstrap_timeout_ms=10_000) as admin:
                found = self._create(admin, {self.topic(name): layout for name, layout in wanted.items()})
        except KafkaError as error:
            raise ConnectionError(f"cannot use Kafka at {self.servers}: {error!r}") from None
        if partitions and (count := found[self.topic(AREA_LOG)]) != partitions:
            raise InputError(
                f"the topic {self.topic(AREA_LOG)} has {count} partitions and the state has {partitions}. Areas would "
                "be misread. Set [state] partitions if Redis is new, or see 'Partitions' in the operations manual"
            )

    def _create(self, admin: Any, wanted: dict[str, tuple[int, dict[str, str]]]) -> dict[str, int]:
        from kafka.errors import TopicAlreadyExistsError

        copies = self.config.kafka.replication or min(3, len(admin.describe_cluster()["brokers"]))
        for name in wanted.keys() - set(admin.list_topics()):
            count, configs = wanted[name]
            try:
                admin.create_topics({name: {"num_partitions": count, "replication_factor": copies, "configs": configs}})
            except TopicAlreadyExistsError:  # another worker was quicker
                continue
        for _ in range(200):
            found = {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics(list(wanted))}
            if all(found.get(name) for name in wanted):
                return found
            time.sleep(0.05)
        raise ConnectionError(f"Kafka at {self.servers} has not made the topics")
