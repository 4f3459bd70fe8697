"""The service's log: one line per message, on standard error."""

import json
import logging
from datetime import UTC, datetime
from typing import Any, Final

from streamcover.service.settings import ServiceSettings
from streamcover.text import printable

_STANDARD: Final = {*vars(logging.makeLogRecord({})), "message", "asctime", "taskName"}
_REPEAT_SECONDS: Final = 10


def configure_logging(settings: ServiceSettings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter() if settings.log_format == "json" else TextFormatter())
    handler.addFilter(RepeatFilter())
    level = logging.getLevelNamesMapping()[settings.log_level.upper()]
    # Libraries stay at warnings: below that, aiokafka prints whole requests, records included.
    logging.basicConfig(handlers=[handler], level=max(level, logging.WARNING), force=True)
    logging.getLogger("streamcover").setLevel(level)
    logging.captureWarnings(True)


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return json.dumps(self.fields(record), default=str, separators=(",", ":"))

    def fields(self, record: logging.LogRecord) -> dict[str, Any]:
        fields = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        fields |= {name: value for name, value in vars(record).items() if name not in _STANDARD}
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return fields


class TextFormatter(JsonFormatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = self.fields(record)
        del fields["logger"]
        trace = [f"  {line}" for line in fields.pop("exception", "").splitlines()]
        words = [fields.pop("time"), fields.pop("level").upper(), fields.pop("message")]
        words += [f"{name}={value}" for name, value in fields.items()]
        return "\n".join(map(printable, [" ".join(words), *trace]))


class RepeatFilter(logging.Filter):
    """Limits repeats from the Kafka layer, which would log a lost broker many times a second."""

    def __init__(self) -> None:
        super().__init__()
        self._said: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        if not record.name.startswith(("aiokafka", "streamcover.kafka")):
            return True
        place = record.pathname, record.lineno
        if 0 <= record.created - self._said.get(place, 0) < _REPEAT_SECONDS:
            return False
        self._said[place] = record.created
        return True
