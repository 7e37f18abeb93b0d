"""The service's log, as text or as one JSON object a line."""

import json
import logging
from datetime import UTC, datetime

from meshcast.cli.output.terminal import harmless


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        # A message may quote users' text, which must not pass for a line of the log.
        return harmless(super().formatMessage(record)).replace("\n", " ")


class _Json(logging.Formatter):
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
    handler = logging.StreamHandler()
    handler.setFormatter(
        _Json() if style == "json" else _Text("%(asctime)s %(levelname)s %(message)s")
    )
    logging.basicConfig(level=level, handlers=[handler], force=True)
    logging.captureWarnings(True)
    # The client reports each of its retries as an error. What comes of them is logged by meshcast.
    logging.getLogger("kafka").setLevel(logging.CRITICAL)
