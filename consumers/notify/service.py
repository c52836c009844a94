"""The shell round the outbox, beside the leading aggregator, which never waits for it.

One task reads the events topic into the outbox, one stores the outbox, and one for each receiver
sends. The outbox is stored before each send. So a kill repeats at most the message in flight, and
a process that has been replaced learns so unheard. If the broker is away, sending goes on.
"""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.consuming import POLL_SECONDS, Recovery
from consumers.notify.outbox import LATE, Address, Outbox
from consumers.notify.sending import Receiver
from consumers.notify.storage import Storage
from consumers.notify.wording import Message, describe
from stream.broker import Reader, Record, Writer
from stream.roles.service import RunContext, Service, together
from stream.runtime.errors import FencedError, MessageError
from stream.runtime.times import FIRST_TIME, SECOND, now
from stream.wire.codec import Fields

if TYPE_CHECKING:
    from consumers.aggregator.service import AggregatorService

log = logging.getLogger(__name__)

_STORE_SECONDS = 8.0
"""How long a send waits for the broker to store the outbox."""
_PARTING_SECONDS = 2.0
_TRIES_AT_THE_END = 5
"""A finished replay stops waiting for a receiver that has failed this often in a row."""


class NotifierService(Service):
    """`folder` holds the outbox if the broker cannot."""

    def __init__(
        self,
        run: RunContext,
        receivers: Sequence[Receiver],
        recovery: Recovery,
        fusing: "AggregatorService",
        folder: Path | None = None,
    ) -> None:
        # It outlasts the other roles by a little, so their request to stop is not its own.
        super().__init__(replace(run, stop=asyncio.Event()), "notifier")
        self._others, self._broker, self._fusing = run, run.brokers.fusion, fusing
        self._handover = 2 * recovery.checkpoint_every / SECOND
        self._addresses = {r: Address(r.key(run.topics.run), r.pace, r.lines) for r in receivers}
        self._outbox = Outbox(run.topics.run, list(self._addresses.values()), now())
        self._storage = Storage(run, folder)
        self._changed = asyncio.Event()
        self._changes = self._stored = self._read = 0
        self._fenced = self._behind = self._ended = self._parting = False
        fusing.telemetry.counts["notifications", ""] = 0
        fusing.telemetry.counts["notification_failures", ""] = 0

    async def beside(self, aggregating: Coroutine[Any, Any, None]) -> None:
        """Notify while `aggregating` runs, then send what is left: briefly, on a stop or error."""

        async def aggregate() -> None:
            await aggregating
            self._ended = True
            await self._others.unless_stopped(self._until(lambda: self._done(_TRIES_AT_THE_END)))

        fusing = asyncio.create_task(aggregate())
        working = asyncio.create_task(together(self._serve(), *map(self._send, self._addresses)))
        try:
            await asyncio.wait([fusing, working], return_when=asyncio.FIRST_COMPLETED)
        finally:
            fusing.cancel()
            await asyncio.wait([fusing])
            self._ended = self._parting = True
            await self._until(lambda: working.done() or self._done(1), _PARTING_SECONDS)
            working.cancel()
            await asyncio.wait([working])
            for receiver, address in self._addresses.items():
                if self._leading and (left := len(self._outbox.waiting(address))):
                    log.error("notify: messages that %s has not taken: %d", receiver.name, left)
        for task in (fusing, working):
            if not task.cancelled():
                task.result()

    async def tell(self, message: Message) -> None:
        """Queue a message about the monitor itself, and give the broker a moment to store it."""
        self._outbox.post(message, now())
        await self._flush(_STORE_SECONDS / 2)

    @property
    def _leading(self) -> bool:
        return bool(self._fusing.telemetry.leading)

    def _done(self, tries: int) -> bool:
        return not self._leading or (
            self._outbox.closing
            and self._stored == self._changes
            and all(
                address.failures >= tries or not self._outbox.waiting(address)
                for address in self._addresses.values()
            )
        )

    async def _serve(self) -> None:
        while True:
            self._fusing.telemetry.mark("notifier")
            try:
                if self._leading:
                    await self._persist(self._session)
                else:
                    self._outbox.leading_since = now()
                await asyncio.sleep(0.05)
            except FencedError:
                # By then the aggregator here has learnt whether it was replaced too.
                self._fenced = True
                await asyncio.sleep(self._handover)
                self._fenced = False

    async def _session(self) -> None:
        if not self._leading:
            return  # opening a writer would fence the leader's
        broker, topics, stored = self._broker, self._run.topics, self._storage.topic
        await broker.create([topics.events, stored])
        writing = broker.writer(topics.name("notifier"), [stored.name])
        async with writing as writer, broker.reader() as reader:
            await self._storage.load(self._outbox)
            held = (await broker.bounds([topics.events.name]))[topics.events.name]
            if self._outbox.offset > held.stop:
                self._outbox.rewind(held.start)
            self._read = max(held.start, min(self._read, self._outbox.offset))
            await reader.assign({topics.events.name: self._read})
            self._change()
            self._broker_answered()
            await together(self._follow(reader, held.stop), self._store(writer))

    async def _follow(self, reader: Reader, backlog: int) -> None:
        topic, end = self._run.topics.events.name, None
        while self._leading:
            self._fusing.telemetry.mark("notifier")
            if self._ended and end is None:
                end = (await self._broker.bounds([topic]))[topic].stop
            self._read = reader.positions[topic]
            self._behind = self._read < backlog
            self._outbox.closing = end is not None and self._read >= end
            for record in await reader.poll(POLL_SECONDS):
                self._outbox.take(message := self._describe(record), record.offset, now())
                if message:
                    self._change()

    async def _store(self, writer: Writer) -> None:
        while self._leading:
            if (changes := self._changes) > self._stored:
                await self._storage.store(self._outbox, writer)
                self._stored = changes
                self._wake()
            await self._until(lambda: self._changes > self._stored or not self._leading)

    async def _send(self, receiver: Receiver) -> None:
        address, outbox = self._addresses[receiver], self._outbox
        counts = self._fusing.telemetry.counts

        def ready() -> bool:
            self._observe()
            return self._leading and not self._fenced and bool(outbox.due(address, now()))

        while True:
            await self._until(ready)
            await self._flush(_STORE_SECONDS, unless=lambda: self._parting or self._fenced)
            if not (ready() and (delivery := outbox.due(address, tried := now()))):
                continue
            if failure := await receiver.send(delivery.message):
                outbox.failed(address, tried, now(), failure.retry_after)
                counts["notification_failures", ""] += 1
                title = delivery.message.title
                log.warning("notify: %s did not take %r: %s", receiver.name, title, failure.reason)
            else:
                outbox.delivered(address, delivery, now())
                counts["notifications", ""] += 1
                self._change()

    def _describe(self, record: Record) -> Message | None:
        venues = self._fusing.aggregator.rounds.venues
        try:
            event = Fields.parse(record.value)
            names = event.get("venues", list) if "venues" in event.raw else list(venues)
            replay = any(v.replay for n, v in venues.items() if n in names or v.source in names)
            return describe(event, replay=replay)
        except MessageError as error:
            log.warning("notify: skipped %s offset %d: %s", record.topic, record.offset, error)
            return None

    def _observe(self) -> None:
        aggregator, telemetry = self._fusing.aggregator, self._fusing.telemetry
        reached = max((v.reached for v in aggregator.rounds.venues.values()), default=FIRST_TIME)
        current = now() - reached <= self._run.model.round + LATE
        busy = self._behind or bool(aggregator.events.pending)
        self._outbox.observe(reached, now(), current=current, busy=busy)
        self._outbox.blindness = telemetry.blind
        waiting = map(self._outbox.waiting, self._addresses.values())
        telemetry.levels["notifications_waiting", ""] = self._leading * max(map(len, waiting))

    async def _flush(self, seconds: float, unless: Callable[[], bool] = lambda: False) -> None:
        wanted = self._change()
        await self._until(lambda: self._stored >= wanted or unless(), seconds)

    def _change(self) -> int:
        self._changes += 1
        self._wake()
        return self._changes

    def _wake(self) -> None:
        self._changed.set()
        self._changed = asyncio.Event()

    async def _until(self, condition: Callable[[], bool], seconds: float | None = None) -> None:
        """Wait for `condition`, which may turn on the clock, for at most `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                while not condition():
                    with suppress(TimeoutError):
                        async with asyncio.timeout(POLL_SECONDS):
                            await self._changed.wait()
