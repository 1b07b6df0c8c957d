"""`make kafka`: a broker on 127.0.0.1:9092, in the foreground. Its data goes when it stops."""

import signal
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from devtools.servers import LocalKafka, Missing


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), tempfile.TemporaryDirectory(prefix="beaconwatch-kafka-") as folder:
        broker = LocalKafka(Path(folder), 9092)
        try:
            broker.start()
            print(f"Apache Kafka is at {broker.address}. Ctrl-C stops it.", flush=True)
            assert broker.process
            broker.process.wait()
            sys.exit(broker.output[-4000:])
        except (Missing, RuntimeError) as error:
            sys.exit(str(error))
        finally:
            broker.stop(kill=True)


if __name__ == "__main__":
    main()
