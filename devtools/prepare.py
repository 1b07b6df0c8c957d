"""Before the tests: fetch Kafka and compile the filter once, rather than in every test process at the same time."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from beaconwatch.service.warm_up import warm_up
from devtools.servers import Missing, kafka_jars

with ThreadPoolExecutor() as threads, suppress(Missing):  # the tests say what to install
    fetching = threads.submit(kafka_jars)
    warm_up()
    fetching.result()
