"""The shell that tells people when the monitor has gone blind, beside the leading aggregator.

It tells the log, the page and any receivers.
Listening needs the broker and judging does not, so that an outage can be told of too.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from consumers.aggregator.rounds import Venue
from consumers.consuming import Every
from consumers.heartbeats import BEAT_SECONDS, Heartbeat, heartbeats_topic
from consumers.notify.blindness import PATIENCE, Blindness, Memory
from consumers.notify.sending import Receiver, deliver_to_all
from stream.broker import Keep, Outgoing, Topic, scan
from stream.runtime.errors import BrokerError, BrokerUnavailableError, MessageError
from stream.runtime.service import Run, together
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import SECOND, now
from stream.wire.codec.fields import Fields, document

log = logging.getLogger(__name__)

SETTLING = 45 * SECOND
"""After a start or an outage, the other roles get this long to be heard again."""
_STEP_SECONDS = 1.0
_PARTING_SECONDS = 5.0
_REFUSED_SECONDS = 600.0


class Watchdog:
    """`aggregator` says whether this process leads, and takes the counts."""

    def __init__(
        self,
        run: Run,
        receivers: Sequence[Receiver],
        aggregator: Telemetry,
        venues: Callable[[], Mapping[str, Venue]],
    ) -> None:
        self._run, self._broker = run, run.brokers.fusion
        self._receivers, self._aggregator, self._venues = receivers, aggregator, venues
        self._blindness = Blindness(run.topics.run, run.model.round, aggregator)
        self._heartbeats = heartbeats_topic(run.topics)
        self._saved = Topic(run.topics.name("watchdog"), Keep.LATEST)
        self._offset: int | None = None
        self._settled: int | None = None
        self._has_judged = False

    async def beside(self, aggregating: Coroutine[Any, Any, None]) -> None:
        """Watch while `aggregating` runs, and say so if it ends in an error."""
        watching = asyncio.create_task(together(self._listen(), self._judge()))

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
            # A process that fails at every start must not send a message at every start.
            if self._has_judged and self._leading and not self._run.stop.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._last_word(), _PARTING_SECONDS)
            raise

    @property
    def _leading(self) -> bool:
        return bool(self._aggregator.levels.get(("leading", "")))

    async def _last_word(self) -> None:
        if message := self._blindness.fail(self._venues(), "stopped", now()):
            await deliver_to_all(self._receivers, message, self._aggregator)
            with suppress(BrokerError):
                await self._save()

    async def _judge(self) -> None:
        well = now()
        while True:
            await asyncio.sleep(_STEP_SECONDS)
            message = None
            if not (self._leading and self._aggregator.fault()):
                well = now()
                if self._leading and self._settled is not None and now() >= self._settled:
                    message, self._has_judged = self._blindness.judge(self._venues(), now()), True
            else:
                self._settled = self._settled and now() + SETTLING
                if now() - well > PATIENCE:
                    cause = "broker" if self._aggregator.outage else "stuck"
                    message = self._blindness.fail(self._venues(), cause, well)
            if message:
                log.warning("aggregator: %s", self._aggregator.blind or message.title)
                await deliver_to_all(self._receivers, message, self._aggregator)

    async def _listen(self) -> None:
        while True:
            if not self._leading:
                self._offset = self._aggregator.blind = None  # the leader will know better
            else:
                try:
                    await self._session()
                except BrokerUnavailableError:
                    self._settled = None
                    await asyncio.sleep(BEAT_SECONDS)
                except BrokerError as error:
                    log.warning("cannot read heartbeats, so only silence tells: %s", error)
                    self._blindness.memory.heard.clear()
                    self._settled = now() + SETTLING
                    await asyncio.sleep(_REFUSED_SECONDS)
            self._settled = None
            await asyncio.sleep(_STEP_SECONDS)

    async def _session(self) -> None:
        broker, topic = self._broker, self._heartbeats.name
        await broker.create([self._heartbeats, self._saved])
        if self._offset is None:
            await self._resume()
        held = (await broker.bounds([topic]))[topic]
        if self._offset is None or not held.start <= self._offset <= held.stop:
            self._offset = held.stop
        due, told = Every(BEAT_SECONDS), None
        async with broker.reader() as reader:
            await reader.assign({topic: self._offset})
            while self._leading:
                for record in await reader.poll(_STEP_SECONDS):
                    # The sender's clock may be off, so it is used only for what came meanwhile.
                    moment = record.stamp if record.offset < held.stop else now()
                    with suppress(MessageError):
                        self._blindness.hear(Heartbeat.decode(record.value), moment)
                self._offset = reader.positions[topic]
                if self._settled is None and self._offset >= held.stop:
                    self._settled = now() + SETTLING
                if told != (told := self._blindness.memory.told) or due():
                    await self._save()

    async def _resume(self) -> None:
        topic = self._saved.name
        end = (await self._broker.bounds([topic]))[topic].stop
        async for record in scan(self._broker, topic, end - 1):
            with suppress(MessageError, TypeError):
                fields = Fields.parse(record.value)
                self._blindness.memory = Memory(**fields.get("memory", dict))
                self._blindness.was_away(self._venues(), fields.time("time"), now())
                self._offset = fields.get("offset", int)

    async def _save(self) -> None:
        memory = asdict(self._blindness.memory)
        if not self._receivers:
            memory["told"] = []  # a restart that adds one must tell it what nobody has heard
        saved = document("watchdog", time=now(), offset=self._offset, memory=memory)
        await self._broker.publish([Outgoing(self._saved.name, saved, b"memory")])
