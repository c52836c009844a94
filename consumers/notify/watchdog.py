"""The shell that tells the log and people of blindness, beside the leading aggregator.

Remembering what was told needs the broker and telling does not, so an outage can be told of too.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from consumers.aggregator.watch import PATIENCE, SETTLING
from consumers.consuming import Every
from consumers.heartbeats import BEAT_SECONDS
from consumers.notify.blindness import Blindness
from consumers.notify.wording import Message
from stream.broker import Keep, Outgoing, Topic, scan
from stream.roles.service import RunContext, Service, together
from stream.runtime.errors import BrokerError, BrokerUnavailableError, MessageError
from stream.runtime.health import Condition, RunHealth
from stream.runtime.times import now
from stream.wire.codec.fields import Fields, document

log = logging.getLogger(__name__)

_STEP_SECONDS = 1.0
_PARTING_SECONDS = 5.0


@dataclass(frozen=True, slots=True)
class _Saved:
    time: int
    memory: Blindness


class Watchdog:
    """`tell` sends a message. It is None if there is nobody to tell."""

    def __init__(
        self,
        run: RunContext,
        aggregator: Service,
        tell: Callable[[Message], Awaitable[None]] | None,
    ) -> None:
        self._run, self._broker = run, run.brokers.fusion
        self._aggregator, self._tell = aggregator.telemetry, tell
        self._topic = Topic(run.topics.name("watchdog"), Keep.LATEST)
        self._blindness: Blindness | None = None
        """None until this process leads, and has read what people know."""
        self._telling = asyncio.Lock()
        self._began = now()

    def sees(self) -> bool:
        health = self._aggregator.health
        return health is not None and health.sees

    async def beside(self, aggregating: Coroutine[Any, Any, None]) -> None:
        """Watch while `aggregating` runs, and say so if it ends in an error."""
        watching = asyncio.create_task(together(self._remember(), self._watch()))

        async def aggregate() -> None:
            await aggregating
            watching.cancel()

        async def watch() -> None:
            await asyncio.wait([watching])
            if not watching.cancelled():
                watching.result()

        try:
            await together(aggregate(), watch())
        except (Exception, asyncio.CancelledError):
            watching.cancel()
            health = self._aggregator.health
            if health and (self._steady or self._broker.durable) and not self._run.stop.is_set():
                with suppress(TimeoutError, BrokerError):
                    async with asyncio.timeout(_PARTING_SECONDS):
                        await self._say(health.failed(Condition.STOPPED))
                        await self._save()
            raise

    @property
    def _steady(self) -> bool:
        """A process that fails at every start must not send a message at every start."""
        return now() - self._began > SETTLING

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_STEP_SECONDS)
            health = self._aggregator.health
            if health and (health.unseen or self._steady):
                await self._say(health)

    async def _say(self, health: RunHealth) -> None:
        async with self._telling:
            if now() - health.time > PATIENCE:  # the broker may have gone before it was read
                self._blindness = self._blindness or Blindness()
            if self._blindness and (message := self._blindness.news(health, now())):
                log.warning("aggregator: %s. %s", message.title, message.body.replace("\n", " "))
                if all(venue.replay for venue in health.venues.values()):
                    message = message._replace(title=f"[Replay] {message.title}")
                if self._tell:
                    await self._tell(message)

    async def _remember(self) -> None:
        due, saved = Every(BEAT_SECONDS), None
        while True:
            try:
                if not self._aggregator.leading:
                    self._blindness = saved = None  # the leader will know better
                elif self._blindness is None:
                    self._blindness = await self._load()
                elif saved != (known := (self._blindness.told, self._blindness.since)) or due():
                    await self._save()
                    saved = known
            except BrokerUnavailableError:
                await asyncio.sleep(_STEP_SECONDS)
            except BrokerError as error:
                log.warning("aggregator: a restart will forget what it has told: %s", error)
                self._blindness = self._blindness or Blindness()
                return
            await asyncio.sleep(_STEP_SECONDS / 10)

    async def _load(self) -> Blindness:
        await self._broker.create([self._topic])
        topic, blindness = self._topic.name, Blindness()
        end = (await self._broker.bounds([topic]))[topic].stop
        async for record in scan(self._broker, topic, end - 1):
            with suppress(MessageError):
                saved = Fields.parse(record.value).as_type(_Saved)
                blindness = replace(saved.memory, watched=saved.time)
        return blindness

    async def _save(self) -> None:
        async with self._telling:  # or a crash might leave a message counted as told, and unsent
            if not (known := self._blindness):
                return
            # A restart that adds an address must tell it what nobody has heard.
            memory = {"told": known.told if self._tell else [], "since": known.since}
            saved = document("watchdog", time=known.watched or now(), memory=memory)
        await self._broker.publish([Outgoing(self._topic.name, saved, b"memory")])
