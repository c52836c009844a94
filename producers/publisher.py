"""The producer: publishes sources' bars, one topic a venue, and resumes where it left off."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from producers.encoder import Encoder, Progress
from producers.source import Source
from stream.broker import Outgoing, scan
from stream.market.bars import Bars
from stream.roles.agreement import agree
from stream.roles.service import RunContext, Service
from stream.runtime import settings
from stream.runtime.changes import round_after
from stream.runtime.errors import BrokerUnavailableError, DataError, MessageError, SettingsError
from stream.runtime.limits import MAX_VENUES, most_venues
from stream.runtime.options import integer, option, positive
from stream.runtime.times import CLOCK_SKEW, format_duration, format_time, now
from stream.wire.codec import encode
from stream.wire.messages import End, Open
from stream.wire.topics import check_venue

log = logging.getLogger(__name__)

_PROGRESS_SECONDS = 1.0


@dataclass(frozen=True, slots=True)
class Publishing:
    """Publishing"""

    split: int | None = option(
        None, integer(1, MAX_VENUES), "N", "deal one source's rows out to N venues of unequal size"
    )
    speed: float | None = option(
        None, positive(), "X", "after warm-up, play files at X times real time (default: flat out)"
    )


class Publisher(Service, ABC):
    """Publishes `sources` by name. A subclass decides when each block goes."""

    replay: bool
    """Whether the aggregator should wait for these venues however long they take."""

    def __init__(
        self, run: RunContext, sources: Mapping[str, Source], publishing: Publishing
    ) -> None:
        super().__init__(run, "producer")
        self.encoders = [Encoder(name, run.model, run.topics, publishing.split) for name in sources]
        self.venues = tuple(venue for encoder in self.encoders for venue in encoder.venues)
        self.epoch = 0
        self._sources, self._publishing = sources, publishing
        self._saved = time.monotonic()
        self._check(sources)

    async def prepare(self) -> None:
        """Make the topics, and learn how far earlier starts got."""
        await self._persist(self._prepare)

    async def serve(self) -> None:
        await self._run.unless_stopped(self._serve())
        with suppress(BrokerUnavailableError):  # progress only saves work on the next start
            await self._run.brokers.bars.publish(self._progress())

    def _check(self, sources: Mapping[str, Source]) -> None:
        model = self._run.model
        if self._publishing.split and len(self.encoders) > 1:
            raise SettingsError("--split deals out one source's rows; give it one venue")
        if len(self.venues) > most_venues(model.k):
            raise SettingsError(
                f"{len(self.venues):,} venues is past the limit of {most_venues(model.k):,} "
                f"for k = {model.k}"
            )
        for venue in self.venues:
            try:
                check_venue(venue)
            except ValueError as error:
                raise SettingsError(f"{venue[:80]!r}: {error}") from None
        for name, source in sources.items():
            if model.round % source.interval:
                raise SettingsError(
                    f"a round of {format_duration(model.round)} is not a whole number of {name}'s "
                    f"{format_duration(source.interval)} bars; try --round "
                    f"{format_duration(source.interval * max(1, model.round // source.interval))}"
                )

    async def _prepare(self) -> None:
        broker, topics = self._run.brokers.bars, self._run.topics
        claims = self._run.model.describe(["round", "values"])
        if split := self._publishing.split:
            claims = self._run.model.describe([*settings.SCALING, *settings.SELLOFFS, "seed"])
        claims |= {f"split of {encoder.name}": str(split or "none") for encoder in self.encoders}
        agreed = await agree(broker, topics, claims)
        await broker.create([topics.progress, *map(topics.bars, self.venues)])
        encoders = {encoder.name: encoder for encoder in self.encoders}
        async for record in scan(broker, topics.progress.name):
            with suppress(MessageError):
                if (progress := Progress.decode(record.value)).source in encoders:
                    encoders[progress.source].progress = progress
        self.epoch = 1 + max(encoder.progress.epoch for encoder in self.encoders)
        held = await broker.bounds([topics.bars(venue).name for venue in self.venues])
        for encoder in self.encoders:
            progress, model = encoder.progress, self._run.model
            progress.epoch = self.epoch
            if split:
                since = round_after(progress.through or None, model.round)
                await agreed.record(model.describe(settings.SELLOFFS), {encoder.name: since})
                encoder.remember(agreed.changes)
            if progress.through and not all(held[topics.bars(v).name].stop for v in encoder.venues):
                log.warning("producer: a topic of %s is new; sending its bars again", encoder.name)
                progress.through = 0

    @abstractmethod
    async def _serve(self) -> None:
        """Call `_open`, then `_send` for each block, and `_end` for each encoder that runs out."""

    async def _open(self, start: int, encoders: Sequence[Encoder]) -> None:
        """Tell the nodes, and through them the aggregator, to expect these sources' venues."""
        start -= start % self._run.model.round
        peers = tuple(venue for encoder in encoders for venue in encoder.venues)
        marks = []
        for encoder in encoders:
            encoder.cursor = min(start, encoder.progress.through or start)
            # Bars from before 1970 have negative times, and are new all the same.
            encoder.progress.through = encoder.progress.through or min(start, 0)
            source = encoder.name if encoder.maker else None
            marks += [
                Open(venue, encoder.cursor, self.epoch, self.replay, peers, source)
                for venue in encoder.venues
            ]
        await self._publish(self._progress())
        await self._publish_marks(marks)
        log.info("producer: publishing %s", ", ".join(encoder.name for encoder in encoders))

    async def _send(self, encoder: Encoder, bars: Bars) -> None:
        if bars.end > now() + CLOCK_SKEW:
            raise DataError(
                f"{encoder.name} has bars up to {format_time(bars.end)}, which is in the future; "
                "check its times and this machine's clock, or stop earlier with --end"
            )
        messages = encoder.messages(bars)
        await self._publish(messages)
        encoder.published()
        self.telemetry.counts["messages", encoder.name] += len(messages)
        self.telemetry.mark("activity", encoder.name)
        self._collect_notes(encoder)
        if time.monotonic() - self._saved > _PROGRESS_SECONDS:
            self._saved = time.monotonic()
            await self._publish(self._progress())

    def _collect_notes(self, encoder: Encoder) -> None:
        notes = self._sources[encoder.name].notes
        self.telemetry.notes[encoder.name] = notes + encoder.maker.notes if encoder.maker else notes

    async def _end(self, encoder: Encoder, *, failed: bool = False) -> None:
        self._collect_notes(encoder)
        through = encoder.progress.through
        await self._publish_marks(
            [End(venue, through, self.epoch, failed) for venue in encoder.venues]
        )

    async def _publish_marks(self, marks: Iterable[Open | End]) -> None:
        await self._publish(
            [Outgoing(self._run.topics.bars(m.venue).name, encode(m)) for m in marks]
        )

    async def _publish(self, messages: list[Outgoing]) -> None:
        broker, topics = self._run.brokers.bars, self._run.topics

        async def attempt() -> None:
            if self.telemetry.outage:  # it may be no more than a deleted topic
                await broker.create(list(map(topics.bars, self.venues)))
            await broker.publish(messages)

        await self._persist(attempt)
        if self._run.stop.is_set():
            raise asyncio.CancelledError  # they may not have been stored, so nothing may follow
        self._broker_answered()

    def _progress(self) -> list[Outgoing]:
        return [encoder.progress.message(self._run.topics) for encoder in self.encoders]
