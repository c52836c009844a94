"""A node worker: the shell that connects some venues' nodes to the brokers.

Each turn of its loop:

1. takes up or gives up venues, as its consumer group says, and hands them the book;
2. gives each node its new records;
3. publishes their reports, and waits until the broker has them;
4. now and then, checkpoints each node together with its offset.

A crash between 3 and 4 only repeats reports. After any outage the worker starts afresh from its
checkpoints, just as after a crash.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import AsyncExitStack
from dataclasses import dataclass

from consumers.consuming import POLL_SECONDS, Consumer, Recovery
from consumers.node.assignments import Assignment, Assignments
from consumers.node.book import BookDesk, BookSource
from consumers.node.machine import Output
from stream.broker import Outgoing, Reader, Record
from stream.roles.service import RunContext
from stream.runtime import settings
from stream.runtime.errors import BrokerError, OffsetLostError
from stream.runtime.options import names, option
from stream.runtime.times import SECOND, now
from stream.signals.drawdown import Notice
from stream.wire.codec import encode

log = logging.getLogger(__name__)

_QUICK_BYTES = 50_000
"""Less work than this is done on the event loop: a thread would only add delay."""
_PORTION_BYTES = 500_000
"""A backlog is worked off in portions, between which a request to stop is heard."""


@dataclass(frozen=True, slots=True)
class Privacy:
    """What leaves a venue"""

    private: tuple[str, ...] | None = option(
        None, names, "VENUE,...", "these venues, or `all`, send no assets' names or mean returns"
    )

    def covers(self, venue: str) -> bool:
        return not {venue, "all"}.isdisjoint(self.private or ())


@dataclass(frozen=True, slots=True)
class Group:
    """Sharing venues between workers"""

    session_timeout: int = settings.duration(
        10 * SECOND, "silence after which a worker's venues go to the others"
    )


class NodeService(Consumer):
    """Runs the nodes of `venues`: a fixed list, or a share of all that a `Group` hands out."""

    def __init__(
        self,
        run: RunContext,
        venues: Collection[str] | Group,
        recovery: Recovery,
        privacy: Privacy,
        book: BookSource | None = None,
    ) -> None:
        super().__init__(run, "node", recovery)
        self._venues = venues
        self.assignments = Assignments(run, self.telemetry, privacy.covers, recovery.skip_lost)
        self.desk = BookDesk(run, self.assignments, self.telemetry, book)

    async def serve(self) -> None:
        await self._persist(self._session)

    async def _session(self) -> None:
        (bars, fusion), topics, assignments = self._run.brokers, self._run.topics, self.assignments
        await self.desk.start()
        await assignments.start()
        await bars.create([topics.dead_letters])
        await fusion.create([topics.fusion, topics.context])
        async with AsyncExitStack() as stack:
            reader = await stack.enter_async_context(bars.reader())
            member, share = None, frozenset[str]()
            if isinstance(self._venues, Group):
                group = topics.name("nodes"), topics.bars_prefix, self._venues.session_timeout
                member = await stack.enter_async_context(bars.join(*group))
            else:
                share = frozenset(topics.bars(venue).name for venue in self._venues)
            while not self._run.stop.is_set():
                await assignments.update(reader, await member.share() if member else share)
                if not (member or assignments.served):
                    raise BrokerError(
                        "every venue is retired or set aside; `spikewatch reinstate VENUE` "
                        "brings one back"
                    )
                await self.desk.hand_out(look=False)
                await self._step(reader)
            await assignments.checkpoint(assignments.served.values())

    async def _step(self, reader: Reader) -> None:
        served = self.assignments.served
        try:
            polled = await self._run.unless_stopped(reader.poll(POLL_SECONDS)) or []
        except OffsetLostError:
            await self.assignments.find_lost()
            return
        for records in _portions(polled):
            if not self._run.stop.is_set():
                await self._work(records)
                self.telemetry.beat()
        # Only a write shows that the broker is back: it may answer questions and take none.
        if self.telemetry.outage and polled:
            await self.assignments.checkpoint(served.values())
            self._broker_answered()
        if self._checkpoint_due():
            await self.assignments.checkpoint(served.values())
        if self._lag_due():
            await self.assignments.refresh()
            read = {topic: (a.node.venue, a.node.next_offset) for topic, a in served.items()}
            await self._measure_lag(self._run.brokers.bars, read)
            self._say_what_is_held()
            await self.desk.hand_out(look=True)
            if self.desk.is_watched:
                self.desk.take_tables()
        self.telemetry.beat()

    async def _work(self, records: list[Record]) -> None:
        (bars, fusion), topics = self._run.brokers, self._run.topics
        inboxes: dict[Assignment, list[Record]] = defaultdict(list)
        for record in records:
            inboxes[self.assignments.served[record.topic]].append(record)
        if not all(assignment.node.next_offset for assignment in inboxes):
            await self.assignments.refresh()  # until now, another role could change any setting

        def compute() -> dict[Assignment, Output]:
            return {a: a.node.handle(inbox, now()) for a, inbox in inboxes.items()}

        # The group's heartbeats share the event loop, and must not wait for a long computation.
        long = isinstance(self._venues, Group) and sum(len(r.value) for r in records) > _QUICK_BYTES
        outputs = await asyncio.to_thread(compute) if long else compute()

        context, reports, letters = [], [], []
        for assignment, output in outputs.items():
            venue, inbox = assignment.node.venue, inboxes[assignment]
            assignment.bookmark.move_to(inbox[-1])
            context += [Outgoing(topics.context.name, encode(m)) for m in output.context]
            reports += [Outgoing(topics.fusion.name, encode(m)) for m in output.fusion]
            letters += self._dead_letters(output.rejected)
            self.telemetry.counts["messages", venue] += len(inbox)
            self.telemetry.counts["duplicates", venue] += output.duplicates
            self.telemetry.counts["dead_letters", venue] += len(output.rejected)
        await self.assignments.record_settings(outputs)
        await bars.publish(letters)
        await fusion.publish(context + reports)
        for assignment, inbox in inboxes.items():
            self.telemetry.mark("activity", assignment.node.venue)
            self._note_latency(inbox[-1], assignment.node.venue)
        # A node that resumed from before its warning, with another --fall, might never end it.
        warned = [a for a, out in outputs.items() if any(type(m) is Notice for m in out.fusion)]
        await self.assignments.checkpoint(warned)

    def _say_what_is_held(self) -> None:
        for node in (assignment.node for assignment in self.assignments.served.values()):
            count, why = node.intake.held(now())
            before = self.telemetry.levels.get(("held_batches", node.venue))
            if count and not before:
                log.warning("node: %s is holding batches: %s", node.venue, why)
            elif before and not count:
                log.info("node: %s holds no more batches", node.venue)
            self.telemetry.levels["held_batches", node.venue] = count


def _portions(records: list[Record]) -> Iterator[list[Record]]:
    first = size = 0
    for end, record in enumerate(records, 1):
        size += len(record.value)
        if size >= _PORTION_BYTES or end == len(records):
            yield records[first:end]
            first, size = end, 0
