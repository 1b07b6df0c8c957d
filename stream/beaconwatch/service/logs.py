"""Logs on standard error: a JSON object a line, or plain lines on a terminal."""

import json
import logging
import sys

from beaconwatch.records import format_time

QUIET = ("aiokafka", "kafka", "faust", "mode", "beaconwatch.kafka.driver", "uvicorn", "httpx", "numba")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {"time": format_time(int(record.created * 1000)), "level": record.levelname.lower()}
        fields |= {"logger": record.name, "message": record.getMessage()}
        return json.dumps(fields | {"error": self.formatException(record.exc_info)} if record.exc_info else fields)


def start_logging(level: int = logging.INFO) -> None:
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S")
    handler.setFormatter(plain if sys.stderr.isatty() else _Json())
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for name in QUIET:
        logging.getLogger(name).setLevel(logging.ERROR)
