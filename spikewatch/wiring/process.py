"""What every pipeline command does round its roles: logs, signals, brokers and metrics."""

import asyncio
import gc
import logging
import re
import signal
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from spikewatch.wiring.brokers import connect
from spikewatch.wiring.logs import start_logging
from spikewatch.wiring.misplaced import warn_of_misplaced
from stream.arrays import reuse_freed_memory
from stream.roles.service import RunContext
from stream.runtime.options import choice, option
from stream.runtime.settings import Connection, Model
from stream.wire.topics import Topics

log = logging.getLogger(__name__)

DEFAULT_RUN = "default"


def parse_address(text: str) -> tuple[str, int]:
    match = re.fullmatch(r"(?:(?:\[([0-9a-fA-F:.]+)\]|([\w.-]*)):)?(\d{1,5})", text.strip())
    if not match or int(match[3]) > 65535:
        raise ValueError("expected HOST:PORT, such as 127.0.0.1:9464")
    return match[1] or match[2] or "127.0.0.1", int(match[3])


@dataclass(frozen=True, slots=True)
class Watching:
    """Metrics and logs"""

    metrics: tuple[str, int] | None = option(
        None,
        parse_address,
        "HOST:PORT",
        "serve /metrics, /health and the run's page here (default on loopback: 9464 for "
        "aggregate and live, 9465 for node, 9466 for produce)",
    )
    log_format: str = option("text", choice("text", "json"), "text|json", "default text")
    log_level: str | None = option(
        None,
        choice("debug", "info", "warning", "error"),
        "LEVEL",
        "debug, info, warning or error (default: info for a single role, otherwise warning)",
    )


def tune_gc() -> None:
    """Reports are many small objects with no cycles, which Python would search again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


class Process:
    """Runs one `role` or, with none, all of them. `given` says which settings the user chose."""

    def __init__(
        self,
        connection: Connection,
        watching: Watching,
        role: str | None,
        given: Callable[[str], bool] = lambda name: False,
    ) -> None:
        self.signal: int | None = None
        """The signal that asked the process to stop, if one did."""
        self._connection, self._watching, self._role = connection, watching, role
        self._given = given
        level = watching.log_level or ("info" if role else "warning")
        start_logging(level, watching.log_format == "json")

    def run(self, name: str, model: Model, work: Callable[[RunContext], Awaitable[None]]) -> None:
        async def main() -> None:
            stop = asyncio.Event()
            self._catch_signals(stop)
            async with connect(self._connection, self._role) as brokers:
                run = RunContext(brokers, Topics(name), model, stop)
                warning = asyncio.create_task(warn_of_misplaced(run, self._role or "", self._given))
                try:
                    await work(run)
                finally:
                    warning.cancel()
                    await asyncio.wait([warning])

        tune_gc()
        reuse_freed_memory()
        asyncio.run(main())

    def pass_on_interrupt(self) -> None:
        """After the orderly stop, let the shell know of a Ctrl-C."""
        if self.signal == signal.SIGINT:
            raise KeyboardInterrupt

    def _catch_signals(self, stop: asyncio.Event) -> None:
        """The first signal asks for an orderly stop. A second ends the process at once."""

        def caught(number: int) -> None:
            if self.signal:
                signal.signal(number, signal.SIG_DFL)
                signal.raise_signal(number)
            self.signal = number
            log.info("stopping")
            stop.set()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, caught, number)
