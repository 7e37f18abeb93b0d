"""The service's log, as text or as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime

from meshcast.cli.output.terminal import without_control_codes


class _TextFormatter(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        # A message may quote users' text, in which a line break could fake a log entry.
        return without_control_codes(super().formatMessage(record)).replace("\n", " ")


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry, ensure_ascii=False)


def start_logging(style: str, level: int) -> None:
    """Sends the log to stderr. `style` is "text" or "json"."""
    handler = logging.StreamHandler()
    handler.setFormatter(
        _JsonFormatter()
        if style == "json"
        else _TextFormatter("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # The Kafka client logs every retry as an error. meshcast logs the final outcome itself.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
