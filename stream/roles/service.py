"""What the long-running roles share: stopping on request, and outlasting a broker's outage."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass
from typing import Any, TypeVar

from stream.broker import Brokers
from stream.runtime.errors import BrokerUnavailableError
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.wire.topics import Topics

log = logging.getLogger(__name__)

T = TypeVar("T")
_FIRST_BACKOFF_SECONDS = 0.25
_LONGEST_BACKOFF_SECONDS = 15.0


@dataclass(frozen=True, slots=True)
class RunContext:
    """All that the roles of one run have in common."""

    brokers: Brokers
    topics: Topics
    model: Model
    stop: asyncio.Event

    async def unless_stopped(self, work: Coroutine[Any, Any, T]) -> T | None:
        """The result of `work`, or None if a request to stop cut it short."""
        task, stopping = asyncio.create_task(work), asyncio.create_task(self.stop.wait())
        try:
            await asyncio.wait([task, stopping], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopping.cancel()
            if task.cancel():
                await asyncio.wait([task])
        return None if task.cancelled() else task.result()


class Service:
    """A role, with the means to retry without missing a request to stop."""

    def __init__(self, run: RunContext, role: str) -> None:
        self.telemetry = Telemetry(role)
        self.telemetry.counts["broker_errors", ""] = 0
        self._run = run
        self._backoff = _FIRST_BACKOFF_SECONDS
        self._attempted = time.monotonic()

    async def _persist(self, attempt: Callable[[], Awaitable[object]]) -> None:
        """Make `attempt` again after each outage, until it succeeds or the role is stopped."""
        while True:
            try:
                self._attempted = time.monotonic()
                await attempt()
            except BrokerUnavailableError as error:
                self.telemetry.outage = str(error)
                self.telemetry.counts["broker_errors", ""] += 1
                log.warning("%s: %s; retrying in %g s", self.telemetry.role, error, self._backoff)
                await self._run.unless_stopped(asyncio.sleep(self._backoff))
                self._backoff = min(2 * self._backoff, _LONGEST_BACKOFF_SECONDS)
                if not self._run.stop.is_set():
                    continue
            return

    def _broker_answered(self) -> None:
        if self.telemetry.outage:
            log.warning("%s: the broker is back", self.telemetry.role)
        self.telemetry.outage, self._backoff = None, _FIRST_BACKOFF_SECONDS


async def together(*work: Coroutine[Any, Any, object]) -> None:
    """Run all of `work`. The first failure cancels the rest, and is raised as itself."""
    try:
        async with asyncio.TaskGroup() as group:
            for coroutine in work:
                group.create_task(coroutine)
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
