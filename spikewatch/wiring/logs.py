"""Logs on standard error, as text or as JSON lines."""

import logging
import sys

import orjson

from stream.runtime.times import SECOND, format_time

_OURS = ("stream", "producers", "consumers", "spikewatch")


class _Handler(logging.Handler):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def emit(self, record: logging.LogRecord) -> None:
        time, level = format_time(int(record.created * SECOND)), record.levelname.lower()
        message = printable(record.getMessage())
        line = f"{time} {level:<7} {message}"
        if self._as_json:
            entry = {"time": time, "level": level, "logger": record.name, "message": message}
            line = orjson.dumps(entry).decode()
        # A progress bar swaps the stream for its own, so it is looked up for each line.
        print(line, file=sys.stderr, flush=True)


def start_logging(level: str, as_json: bool) -> None:
    """Libraries' logs are left out: they repeat our errors, and may quote a login."""
    logging.getLogger().handlers = [logging.NullHandler()]
    for name in _OURS:
        logger = logging.getLogger(name)
        logger.handlers = [_Handler(as_json)]
        logger.setLevel(level.upper())


def printable(text: str) -> str:
    """Escape what would let a name or a message start a new line or steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
