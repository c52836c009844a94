"""The notifier, which follows the events topic beside the leading aggregator.

Its position goes on a topic of its own after each message, so a restart loses nothing and
repeats at most the message in flight. The aggregator never waits for it.
"""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from consumers.consuming import POLL_SECONDS, Recovery
from consumers.notify.sending import Receiver, deliver_to_all
from consumers.notify.wording import Event, Message, describe, describe_missed
from stream.broker import Keep, Outgoing, Record, Topic, Writer, scan
from stream.runtime.errors import FencedError, MessageError
from stream.runtime.service import Run, Service, together
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import MINUTE, SECOND, now
from stream.wire.codec.fields import Fields, document

log = logging.getLogger(__name__)

LATE = 2 * MINUTE
"""How long after its bar's close a live event stops being news."""
_GATHER_SECONDS = 10.0
_PARTING_SECONDS = 3.0


class NotifierService(Service):
    """`aggregator` says whether this process leads, and takes the counts."""

    def __init__(
        self,
        run: Run,
        receivers: Sequence[Receiver],
        recovery: Recovery,
        aggregator: Telemetry,
        replayed: Callable[[Event], bool],
    ) -> None:
        # It outlasts the other roles by a little, so it has a request to stop of its own.
        super().__init__(replace(run, stop=asyncio.Event()), "notifier")
        self._others, self._broker = run, run.brokers.fusion
        self._receivers, self._aggregator, self._replayed = receivers, aggregator, replayed
        self._handover = 2 * recovery.checkpoint_every / SECOND
        self._positions = Topic(run.topics.name("notified"), Keep.LATEST)
        self._began, self._offset = now(), 0
        self._ending = False
        aggregator.counts["notifications", ""] = 0
        aggregator.counts["notification_failures", ""] = 0

    async def beside(self, aggregating: Coroutine[Any, Any, None]) -> None:
        """Notify while `aggregating` runs. Then send what is left: briefly, if asked to stop."""
        drained = asyncio.Event()

        async def notify() -> None:
            await self._run.unless_stopped(self._serve())
            drained.set()

        async def aggregate() -> None:
            await aggregating
            self._ending = True
            await self._others.unless_stopped(drained.wait())
            with suppress(TimeoutError):
                await asyncio.wait_for(drained.wait(), _PARTING_SECONDS)
            self._run.stop.set()

        await together(aggregate(), notify())

    @property
    def _leading(self) -> bool:
        return bool(self._aggregator.levels.get(("leading", "")))

    async def _serve(self) -> None:
        while True:
            self._aggregator.mark("notifier")
            last = self._ending
            try:
                if self._leading:
                    await self._persist(self._session)
                    last = self._ending
            except FencedError:
                # By then the aggregator here has learnt whether it was replaced too.
                await asyncio.sleep(self._handover)
                continue
            if last:
                return
            await asyncio.sleep(0.05)

    async def _session(self) -> None:
        broker, events = self._broker, self._run.topics.events
        await broker.create([events, self._positions])
        writing = broker.writer(self._run.topics.name("notifier"), [self._positions.name])
        async with writing as writer, broker.reader() as reader:
            await self._resume()
            await self._save(writer, self._offset)
            await reader.assign({events.name: self._offset})
            self._broker_answered()
            missed: list[tuple[Event, Record]] = []
            due, end = 0.0, None
            while self._leading:
                self._aggregator.mark("notifier")
                if self._ending and end is None:
                    end = (await broker.bounds([events.name]))[events.name].stop
                if end is not None and reader.positions[events.name] >= end:
                    await self._send_missed(writer, missed)
                    return
                for record in await reader.poll(POLL_SECONDS):
                    if not (event := _read(record)):
                        continue
                    replay = self._replayed(event)
                    if replay or now() - event.time <= LATE:
                        await self._send_missed(writer, missed)
                        message = describe(event, self._run.topics.run, replay=replay)
                        await self._send(writer, message, record)
                    elif event.time >= self._began:
                        # Nodes that are catching up may have more to tell.
                        missed.append((event, record))
                        due = time.monotonic() + _GATHER_SECONDS
                if time.monotonic() >= due:
                    await self._send_missed(writer, missed)

    async def _resume(self) -> None:
        """Learn how far notifying has got, and when it first began. Before that is history."""
        async for record in scan(self._broker, self._positions.name):
            with suppress(MessageError):
                fields = Fields.parse(record.value)
                self._began, self._offset = fields.time("began"), fields.get("offset", int)
        events = self._run.topics.events.name
        held = (await self._broker.bounds([events]))[events]
        if not held.start <= self._offset <= held.stop:
            self._offset = held.start

    async def _save(self, writer: Writer, offset: int) -> None:
        position = document("notified", began=self._began, offset=offset)
        await writer.commit([Outgoing(self._positions.name, position, b"position")])
        self._offset = offset

    async def _send_missed(self, writer: Writer, missed: list[tuple[Event, Record]]) -> None:
        if missed:
            message = describe_missed([event for event, _ in missed], self._run.topics.run)
            await self._send(writer, message, missed[-1][1])
            missed.clear()

    async def _send(self, writer: Writer, message: Message, last: Record) -> None:
        await self._save(writer, self._offset)  # a notifier that was replaced fails here, unheard
        await deliver_to_all(self._receivers, message, self._aggregator)
        self._aggregator.mark("notifier")
        await self._save(writer, last.offset + 1)


def _read(record: Record) -> Event | None:
    try:
        return Event.read(record.value)
    except MessageError as error:
        log.warning("notify: skipped %s offset %d: %s", record.topic, record.offset, error)
        return None
