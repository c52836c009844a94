"""A node worker: the shell that connects some venues' nodes to the brokers.

Each turn of its loop:

1. takes up or gives up venues, as its consumer group says;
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

from consumers.checkpoints import Checkpoints, resume_offset
from consumers.consuming import POLL_SECONDS, Consumer, Recovery
from consumers.node.machine import Node, Output
from stream.broker import Outgoing, Reader, Record
from stream.runtime import settings
from stream.runtime.agreement import agree
from stream.runtime.options import names, option
from stream.runtime.service import Run
from stream.runtime.times import SECOND, now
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


@dataclass(slots=True)
class _Charge:
    node: Node
    checkpoints: Checkpoints
    saved: int


class NodeService(Consumer):
    """Runs the nodes of `venues`: a fixed list, or a share of all that a `Group` hands out."""

    def __init__(
        self, run: Run, venues: Collection[str] | Group, recovery: Recovery, privacy: Privacy
    ) -> None:
        super().__init__(run, "node", recovery)
        self._venues, self._privacy = venues, privacy
        self._charges: dict[str, _Charge] = {}

    async def serve(self) -> None:
        await self._persist(self._session)

    async def _session(self) -> None:
        (bars, fusion), topics = self._run.brokers, self._run.topics
        self._charges = {}
        for broker in dict.fromkeys(self._run.brokers):
            await agree(broker, topics, self._run.model.describe(settings.NODE))
        await bars.create([topics.dead_letters])
        await fusion.create([topics.fusion, topics.context])
        async with AsyncExitStack() as stack:
            reader = await stack.enter_async_context(bars.reader())
            member = None
            if isinstance(self._venues, Group):
                group = topics.name("nodes"), topics.bars_prefix, self._venues.session_timeout
                member = await stack.enter_async_context(bars.join(*group))
            else:
                await self._assign(reader, {topics.bars(venue).name for venue in self._venues})
            share: frozenset[str] = frozenset()
            while not self._run.stop.is_set():
                if member and share != (share := await member.share()):
                    await self._assign(reader, share)
                await self._step(reader)
            await self._checkpoint(self._charges.values())

    async def _step(self, reader: Reader) -> None:
        for records in _portions(await self._run.unless_stopped(reader.poll(POLL_SECONDS)) or []):
            if not self._run.stop.is_set():
                await self._work(records)
                self.telemetry.beat()
        if self._checkpoint_due():
            await self._checkpoint(self._charges.values())
        if self._lag_due():
            read = {topic: (c.node.venue, c.node.seen) for topic, c in self._charges.items()}
            await self._measure_lag(self._run.brokers.bars, read)
        self.telemetry.beat()

    async def _assign(self, reader: Reader, share: Collection[str]) -> None:
        bars, topics = self._run.brokers.bars, self._run.topics
        leaving = [self._charges.pop(topic) for topic in self._charges.keys() - share]
        await self._checkpoint(leaving)
        for venue in {venue for _, venue in self.telemetry.moments}:
            if topics.bars(venue).name not in share:
                self.telemetry.forget(venue)
        new = {t: name for t in share if t not in self._charges and (name := topics.venue(t))}
        await bars.create([topics.checkpoints(venue) for venue in new.values()])
        held = await bars.bounds(list(new))
        for topic, venue in sorted(new.items()):
            self._charges[topic] = await self._resume(topic, venue, held[topic])
            self.telemetry.beat()
        await reader.assign({topic: charge.node.seen for topic, charge in self._charges.items()})
        log.info("node: serving %s", ", ".join(c.node.venue for c in self._charges.values()) or "-")

    async def _resume(self, topic: str, venue: str, held: range) -> _Charge:
        bars = self._run.brokers.bars
        node = Node(venue, self._run.model, private=self._privacy.covers(venue))
        checkpoints = Checkpoints(bars, self._run.topics.checkpoints(venue).name)
        if state := await checkpoints.load():
            node.restore(state)
            log.info("node: %s resumes at offset %d", venue, node.seen)
            # The last owner may have read, and checkpointed, past what `held` knew of.
            held = held if node.seen <= held.stop else (await bars.bounds([topic]))[topic]
        if (offset := resume_offset(topic, node.seen, held, self._recovery.skip_lost)) != node.seen:
            node.skip_to(offset)
        self.telemetry.notes[venue] = node.notes
        for name in ("messages", "duplicates", "dead_letters"):
            self.telemetry.counts[name, venue] += 0
        self.telemetry.mark("activity", venue)
        self.telemetry.mark("checkpoint", venue)
        return _Charge(node, checkpoints, node.seen)

    async def _work(self, records: list[Record]) -> None:
        (bars, fusion), topics = self._run.brokers, self._run.topics
        inboxes: dict[Node, list[Record]] = defaultdict(list)
        for record in records:
            inboxes[self._charges[record.topic].node].append(record)

        def compute() -> dict[Node, Output]:
            return {node: node.handle(inbox, now()) for node, inbox in inboxes.items()}

        # The group's heartbeats share the event loop, and must not wait for a long computation.
        long = isinstance(self._venues, Group) and sum(len(r.value) for r in records) > _QUICK_BYTES
        outputs = await asyncio.to_thread(compute) if long else compute()

        context, reports, letters = [], [], []
        for node, output in outputs.items():
            context += [Outgoing(topics.context.name, encode(m)) for m in output.context]
            reports += [Outgoing(topics.fusion.name, encode(m)) for m in output.fusion]
            letters += self._dead_letters(output.rejected)
            self.telemetry.counts["messages", node.venue] += len(inboxes[node])
            self.telemetry.counts["duplicates", node.venue] += output.duplicates
            self.telemetry.counts["dead_letters", node.venue] += len(output.rejected)
        await bars.publish(letters)
        await fusion.publish(context + reports)
        for node, inbox in inboxes.items():
            self.telemetry.mark("activity", node.venue)
            self._note_latency(inbox[-1], node.venue)

    async def _checkpoint(self, charges: Collection[_Charge]) -> None:
        bars = self._run.brokers.bars
        messages: list[Outgoing] = []
        for charge in charges:
            if bars.durable and charge.saved != charge.node.seen:
                messages += charge.checkpoints.messages(charge.node.snapshot())
                charge.saved = charge.node.seen
            # Many small checkpoints go together; large ones one by one, to bound memory.
            if sum(len(message.value) for message in messages) > 4_000_000:
                await bars.publish(messages)
                messages = []
                self.telemetry.beat()
        await bars.publish(messages)
        for charge in charges:
            self.telemetry.mark("checkpoint", charge.node.venue)


def _portions(records: list[Record]) -> Iterator[list[Record]]:
    first = size = 0
    for end, record in enumerate(records, 1):
        size += len(record.value)
        if size >= _PORTION_BYTES or end == len(records):
            yield records[first:end]
            first, size = end, 0
