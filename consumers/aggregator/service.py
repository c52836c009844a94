"""The shell that connects the aggregator to the broker and the run's folder.

Each turn of its loop:

1. gives the aggregator the new reports, and takes the rounds that are over;
2. commits their estimates, any events and dead letters and a checkpoint, in one transaction;
3. appends the estimates and events to their files.

A crash before 2 has published nothing, and one after it is mended by copying the file's missing
lines from the topic. The broker takes commits from the newest aggregator only.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress

import orjson

from consumers.aggregator.leadership import Leadership
from consumers.aggregator.machine import Aggregator, Closing, EstimateRecord
from consumers.aggregator.recording import catch_up, note_settings
from consumers.aggregator.resuming import make_checkpoint, resume
from consumers.aggregator.watch import Watch
from consumers.checkpoints import Checkpoints, resume_offset
from consumers.consuming import POLL_SECONDS, Consumer, Every, Recovery
from consumers.heartbeats import Heartbeat, heartbeats_topic
from consumers.run_folder import RunFolder
from stream.broker import Outgoing, Reader, Record, Writer
from stream.roles.agreement import SettingsTopic
from stream.roles.service import RunContext
from stream.runtime import settings
from stream.runtime.changes import NOBODY, NOTIFY, round_after
from stream.runtime.errors import BrokerError, BrokerUnavailableError, FencedError, MessageError
from stream.runtime.times import now, parse_time
from stream.signals.episodes import Event
from stream.wire.codec import decode_context
from stream.wire.messages import ACTIVE

log = logging.getLogger(__name__)

_DESCRIPTION_SECONDS = 5.0
_COMMIT_BYTES = 8_000_000


class AggregatorService(Consumer):
    def __init__(
        self, run: RunContext, closing: Closing, recovery: Recovery, folder: RunFolder
    ) -> None:
        super().__init__(run, "aggregator", recovery)
        self.aggregator = Aggregator(run.model, closing, now())
        self.on_estimate: Callable[[EstimateRecord], None] = lambda record: None
        self.notified = NOBODY
        """The names of the notification services, without their secret addresses."""
        self._closing, self._folder = closing, folder
        self._settings = SettingsTopic(run.brokers.fusion, run.topics)
        self._broker = run.brokers.fusion
        self._checkpoints = Checkpoints(self._broker, run.topics.checkpoints().name)
        self._leadership = Leadership(run, self._checkpoints)
        self._watch = Watch(run.model.round, closing.grace, now())
        self._heartbeats = heartbeats_topic(run.topics)
        self._old_heartbeats = range(0)
        """Those that were sent before this aggregator began to listen."""
        self._until_epoch: int | None = None
        self._published = self._published_events = 0
        self._description_due = Every(_DESCRIPTION_SECONDS)

    async def serve(self, until_epoch: int | None = None, *, stand_by: bool = True) -> None:
        """Run until stopped or, given `until_epoch`, until that epoch of the producer is done."""
        self._until_epoch = until_epoch
        while not self._run.stop.is_set():
            try:
                await self._persist(self._lead)
            except FencedError:
                if not stand_by:
                    raise
                log.warning("aggregator: another has taken over this run; standing by")
                self.telemetry.stand_by()
                await self._run.unless_stopped(self._persist(self._stand_by))
            else:
                return

    async def _stand_by(self) -> None:
        def answered() -> None:
            self._broker_answered()
            self.telemetry.beat()

        await self._leadership.stand_by(self._recovery.checkpoint_every, answered)

    async def _lead(self) -> None:
        while not await self._session():
            log.info("aggregator: a commit was refused; finding out whether another leads")
            await self._leadership.after_refused_commit()

    async def _session(self) -> bool:
        """False if it was cut short by a refused commit."""
        broker, topics, until_epoch = self._broker, self._run.topics, self._until_epoch
        ours = self._run.model.describe(settings.AGGREGATOR) | {NOTIFY: self.notified}
        await self._settings.claim(ours)
        written = [topics.estimates, topics.events, topics.dead_letters, topics.checkpoints()]
        await broker.create([topics.fusion, topics.context, *written])
        await self._leadership.refuse_if_replaced()  # opening a writer would fence the other
        writing = broker.writer(topics.name("aggregator"), [topic.name for topic in written])
        async with writing as writer, broker.reader() as reader:
            await self._resume(reader)
            try:
                await self._commit(writer, reader, [], [])
                self._leadership.has_led = True
                await self._settings.record(ours, {None: self._next_round()})
                self._describe()
                self._judge()
                self._broker_answered()
                self.telemetry.leading = True
                while not self._run.stop.is_set():
                    await self._step(writer, reader)
                    if until_epoch is not None and self._is_done(until_epoch):
                        await self._drain_context(reader)
                        break
                await self._settings.refresh()
                self._judge()
                await self._commit(writer, reader, [], [], final=True)
            except FencedError:
                return False
        return True

    def _next_round(self) -> str | None:
        latest, closed = self.aggregator.latest, self.aggregator.rounds.closed
        times = [t for t in (closed, latest and parse_time(latest["time"])) if isinstance(t, int)]
        return round_after(max(times, default=None), self._run.model.round)

    def _is_done(self, epoch: int) -> bool:
        return self.aggregator.rounds.done(epoch) and not self.aggregator.events.pending

    async def _resume(self, reader: Reader) -> None:
        fusion, context = self._run.topics.fusion.name, self._run.topics.context.name
        aggregator = Aggregator(self._run.model, self._closing, now())
        self._watch = Watch(self._run.model.round, self._closing.grace, now())
        saved = resume(await self._checkpoints.load(), aggregator, self._watch)
        if aggregator.next_offset:
            for name, venue in aggregator.rounds.venues.items():
                if venue.status.latest != ACTIVE:
                    log.info("aggregator: %s is %s", name, venue.status.latest)
            log.info("aggregator: resuming after %d rounds", aggregator.totals["rounds"])
        held = await self._broker.bounds([fusion, context])
        wanted, context_offset = saved.first_offset(held[fusion]), saved.context_offset
        offset = resume_offset(fusion, wanted, held[fusion], self._recovery.skip_lost)
        if offset != wanted:
            aggregator.skip_to(offset)
        if not held[context].start <= context_offset <= held[context].stop:
            context_offset = held[context].start
        counts = await catch_up(self._folder, self._run, aggregator, self.telemetry)
        self._published, self._published_events = counts

        await reader.assign({fusion: offset})
        while reader.positions[fusion] < aggregator.next_offset:
            records = await reader.poll(POLL_SECONDS)
            aggregator.handle([r for r in records if r.offset < aggregator.next_offset], now())
            self.telemetry.beat()
        heartbeats = await self._find_heartbeats(saved.heartbeats_offset)
        await reader.assign({fusion: aggregator.next_offset, context: context_offset, **heartbeats})
        self.aggregator = aggregator
        await self._expect_venues_with_bars()
        self._update_telemetry()

    async def _find_heartbeats(self, offset: int) -> dict[str, int]:
        """Their topic and where to read it from, unless the broker's ACLs forbid it."""
        topic = self._heartbeats.name
        try:
            await self._broker.create([self._heartbeats])
            self._old_heartbeats = held = (await self._broker.bounds([topic]))[topic]
        except BrokerUnavailableError:
            raise
        except BrokerError as error:
            log.warning("aggregator: cannot read heartbeats, so only silence tells: %s", error)
            self._watch.forget_heartbeats()
            return {}
        return {topic: offset if held.start <= offset <= held.stop else held.start}

    async def _expect_venues_with_bars(self) -> None:
        topics = self._run.topics
        rounds, names = self.aggregator.rounds, await self._broker.topics(topics.bars_prefix)
        venues = {topic: venue for topic in names if (venue := topics.venue(topic))}
        with suppress(MessageError):
            rounds.admit(venues.values(), now())
        heard = {name for name, venue in rounds.venues.items() if venue.first is not None}
        if unheard := [topic for topic, venue in venues.items() if venue not in heard]:
            held = await self._broker.bounds(unheard)
            rounds.expect_later(venues[topic] for topic in unheard if not held[topic].stop)

    async def _step(self, writer: Writer, reader: Reader) -> None:
        aggregator, fusion = self.aggregator, self._run.topics.fusion.name
        records = await self._run.unless_stopped(reader.poll(POLL_SECONDS)) or []
        reports = [record for record in records if record.topic == fusion]
        if reports and not aggregator.next_offset:
            await self._settings.refresh()  # until now, another role could change any setting
            self._describe()
            await self._expect_venues_with_bars()
        rejected = aggregator.handle(reports, now())
        rejected += self._keep_context(records)
        self._hear(records)
        letters = self._dead_letters(rejected)

        closed, size = [], 0
        for record in aggregator.close(now()):
            closed.append((record, line := orjson.dumps(record)))
            self._watch.estimated = now()
            if (size := size + len(line)) > _COMMIT_BYTES:
                break
        events = aggregator.take_events()
        if closed or events or letters or self._checkpoint_due():
            await self._commit(writer, reader, closed, letters, events)
        if closed and reports:
            self._note_latency(reports[-1])
        if self._lag_due():
            await self._measure_lag(self._broker, {fusion: ("", aggregator.next_offset)})
            if await self._settings.refresh():
                self._describe()
            self._judge()
            self._update_telemetry()
        self.telemetry.beat()

    def _hear(self, records: list[Record]) -> None:
        for record in (record for record in records if record.topic == self._heartbeats.name):
            # The broker's clock may be off, so it is used only for what came meanwhile.
            moment = record.stamp if record.offset in self._old_heartbeats else now()
            with suppress(MessageError):
                self._watch.hear(Heartbeat.decode(record.value), moment)

    def _judge(self) -> None:
        before, health = self.telemetry.judged, self._watch.judge(self.aggregator.rounds, now())
        if health.waiting and health.waiting != (before and before.waiting):
            level = logging.WARNING if health.stalled else logging.INFO
            log.log(level, "aggregator: %s", health.waiting)
        self.telemetry.judged = health

    async def _commit(
        self,
        writer: Writer,
        reader: Reader,
        closed: list[tuple[EstimateRecord, bytes]],
        letters: list[Outgoing],
        events: Sequence[Event] = (),
        *,
        final: bool = False,
    ) -> None:
        topics, rounds = self._run.topics, self.aggregator.totals["rounds"]
        # Rounds before `_published` come up again only after a fall back to an older checkpoint.
        fresh = [
            (n, *c) for n, c in enumerate(closed, rounds - len(closed)) if n >= self._published
        ]
        messages = [Outgoing(topics.estimates.name, line, b"%d" % n) for n, _, line in fresh]
        numbered = enumerate(events, self.aggregator.events.count - len(events))
        news = {n: event for n, event in numbered if n >= self._published_events}
        messages += [Outgoing(topics.events.name, orjson.dumps(news[n]), b"%d" % n) for n in news]
        if self._broker.durable:
            context = reader.positions[topics.context.name]
            heard = reader.positions.get(self._heartbeats.name, 0)
            checkpoint = make_checkpoint(
                self.aggregator, self._watch, self._leadership.identity, context, heard
            )
            messages += self._checkpoints.messages(checkpoint)
        await writer.commit(messages + letters)
        self._folder.add_estimates((record["time"], line) for _, record, line in fresh)
        self._folder.add_events(news.values())
        if final or self._description_due():
            self._describe()
        self.telemetry.mark("checkpoint")
        self._update_telemetry()
        for _, record, _ in fresh:
            self.on_estimate(record)

    def _describe(self) -> None:
        if self._broker.durable:  # otherwise the folder is all that remembers earlier starts
            note_settings(self._folder, self._settings, self.aggregator)
        self._folder.describe(totals=self.aggregator.totals, split=self.aggregator.split)

    def _keep_context(self, records: list[Record]) -> list[tuple[Record, str]]:
        lines, rejected = [], []
        for record in (r for r in records if r.topic == self._run.topics.context.name):
            try:
                decode_context(record.value)
                lines.append(record.value.replace(b"\n", b" "))
            except MessageError as error:
                rejected.append((record, str(error)))
        self._folder.add_context(lines)
        self.aggregator.totals["dead_letters"] += len(rejected)
        return rejected

    async def _drain_context(self, reader: Reader) -> None:
        topic = self._run.topics.context.name
        end = (await self._broker.bounds([topic]))[topic].stop
        while reader.positions[topic] < end:
            self._keep_context(await reader.poll(POLL_SECONDS))

    def _update_telemetry(self) -> None:
        telemetry, aggregator = self.telemetry, self.aggregator
        telemetry.latest, telemetry.events = aggregator.latest, aggregator.events.latest_by_type
        for name, total in aggregator.totals.items():
            telemetry.counts[name, ""] = total
        replay = any(venue.replay for venue in aggregator.rounds.venues.values())
        telemetry.levels["exits_when_done", ""] = replay and self._until_epoch is not None
