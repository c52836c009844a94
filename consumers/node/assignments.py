"""Which venues a worker serves: taking them up from their checkpoints, and giving them up.

A venue whose topic has lost unread bars is set aside, so that the others go on. Its node skips
the loss only on the operator's word: `spikewatch reinstate`, or `--skip-lost`.
"""

import logging
import shlex
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field

from consumers.checkpoints import Checkpoint, Checkpoints
from consumers.node.losses import Bookmark, find_losses
from consumers.node.machine import Node, Output
from stream.broker import Outgoing, Reader
from stream.roles.agreement import SettingsTopic, agree
from stream.roles.service import RunContext
from stream.runtime import settings
from stream.runtime.changes import round_after
from stream.runtime.telemetry import Progress, Telemetry
from stream.runtime.times import FIRST_TIME
from stream.state import load, save
from stream.wire.messages import ACTIVE, REINSTATED, RETIRED, SET_ASIDE, Status

log = logging.getLogger(__name__)

_PUBLISH_BYTES = 4_000_000


@dataclass(slots=True, eq=False)
class Assignment:
    node: Node
    checkpoints: Checkpoints
    bookmark: Bookmark = field(default_factory=Bookmark)
    generation: int = 0
    """How often the node has skipped a loss."""
    saved: int | None = 0
    """The offset of its last checkpoint."""
    settings_recorded: bool = False
    logged: set[tuple[str, str]] = field(default_factory=set)
    """The notes on single assets that the log has."""

    @property
    def progress(self) -> Progress:
        return Progress(self.node.next_offset, self.node.intake.sequencer.cursor or FIRST_TIME)

    def checkpoint(self) -> Checkpoint:
        node = self.node
        return Checkpoint(node.next_offset, save(node), save(self.bookmark), self.generation)

    def resume(self, checkpoint: Checkpoint) -> None:
        load(self.node, checkpoint.machine)
        load(self.bookmark, checkpoint.service)
        self.generation, self.saved = checkpoint.generation, checkpoint.next_offset
        self.logged = {
            (note, s) for note, symbols in self.node.asset_notes.items() for s in symbols
        }

    def log_new_notes(self) -> None:
        for note, symbols in self.node.asset_notes.items():
            if new := [symbol for symbol in symbols if (note, symbol) not in self.logged]:
                self.logged.update((note, symbol) for symbol in new)
                log.info("node: %s: %s: %s", self.node.venue, note, ", ".join(new))


class Assignments:
    """`served` is by topic, and `set_aside` has the reason for each venue."""

    def __init__(
        self, run: RunContext, telemetry: Telemetry, private: Callable[[str], bool], skip_lost: bool
    ) -> None:
        self.served: dict[str, Assignment] = {}
        self.set_aside: dict[str, str] = {}
        self._run, self._telemetry = run, telemetry
        self._private, self._skip_lost = private, skip_lost
        self._bars, self._topics = run.brokers.bars, run.topics
        self._settings: list[SettingsTopic] = []
        self._share: frozenset[str] = frozenset()
        self._venues: dict[str, str] = {}
        self._doubted: set[str] = set()
        self._statuses: dict[str, str] | None = None
        """The statuses that `served` follows from, or None if it must be worked out again."""

    async def start(self) -> None:
        """Begin afresh, with no venues."""
        self.served, self._venues, self._doubted, self._statuses = {}, {}, set(), None
        ours = self._run.model.describe(settings.NODE)
        brokers = dict.fromkeys(self._run.brokers)
        self._settings = [
            await agree(broker, self._topics, ours, remote=broker is not self._bars)
            for broker in reversed(brokers)  # the hub first, as its aggregator may be too old
        ]
        await self.refresh()

    async def refresh(self) -> None:
        """Look for the operator's commands, and make deleted topics again, or reads would hang."""
        for topic in self._settings:
            await topic.refresh()
        self._telemetry.serving = {one.node.venue: one.progress for one in self.served.values()}
        for assignment in self.served.values():
            assignment.log_new_notes()
        names = set(await self._bars.topics(self._topics.name("")))
        known = filter(None, map(self._topics.checkpointed_venue, names))
        deleted = [venue for venue in known if self._topics.bars(venue).name not in names]
        needed = [v for v in deleted if self._status(v) != RETIRED or v in self._venues.values()]
        if needed:
            await self._bars.create(topics := list(map(self._topics.bars, needed)))
            self._doubted |= {topic.name for topic in topics}

    async def find_lost(self) -> None:
        """Have the next `update` resume the venues that can no longer be read."""
        await self.refresh()
        self._doubted.update(await self._losses(self.served))
        self._statuses = None

    async def update(self, reader: Reader, share: frozenset[str]) -> None:
        """Serve the venues of the topics in `share` that are neither retired nor set aside."""
        if share == self._share and self._statuses == self._hub.statuses and not self._doubted:
            return
        await self.refresh()
        named = ((topic, self._topics.venue(topic)) for topic in sorted(share))
        venues = {t: venue for t, venue in named if venue and self._status(venue) != RETIRED}
        again = self._doubted | {t for t, v in venues.items() if self._status(v) == REINSTATED}
        kept = (self._venues.keys() & venues.keys()) - again
        self._share, self._venues, self._doubted = share, venues, set()
        self._statuses = dict(self._hub.statuses)

        before = set(self.served)
        await self.checkpoint([self.served.pop(topic) for topic in self.served.keys() - kept])
        for venue in {venue for _, venue in self._telemetry.levels} - {"", *venues.values()}:
            self._telemetry.forget(venue)
            self.set_aside.pop(venue, None)
        await self._take_up({topic: venue for topic, venue in venues.items() if topic not in kept})
        await reader.assign({topic: a.node.next_offset for topic, a in self.served.items()})
        if self.served.keys() != before:
            names = ", ".join(assignment.node.venue for assignment in self.served.values())
            log.info("node: serving %s", names or "-")

    async def record_settings(self, outputs: Mapping[Assignment, Output]) -> None:
        """Record a changed `--fall` for each venue, from the first bars that were judged by it."""
        model = self._run.model
        rounds: dict[str | None, str | None] = {}
        for assignment, output in outputs.items():
            if output.judged_from is not None and not assignment.settings_recorded:
                rounds[assignment.node.venue] = round_after(output.judged_from, model.round)
                assignment.settings_recorded = True
        if rounds:
            await self._hub.refresh()
            await self._hub.record(model.describe(settings.SELLOFFS), rounds)

    async def checkpoint(self, assignments: Collection[Assignment]) -> None:
        messages: list[Outgoing] = []
        for one in assignments:
            if self._bars.durable and one.saved != one.node.next_offset:
                messages += one.checkpoints.messages(one.checkpoint())
                one.saved = one.node.next_offset
            # Many small checkpoints go together; large ones one by one, to bound memory.
            if sum(len(message.value) for message in messages) > _PUBLISH_BYTES:
                await self._bars.publish(messages)
                messages = []
                self._telemetry.beat()
        await self._bars.publish(messages)
        for one in assignments:
            self._telemetry.mark("checkpoint", one.node.venue)

    def assets_noted(self) -> dict[str, Mapping[str, Mapping[str, int]]]:
        """What was filled or passed over, by venue, note and symbol. A private venue has none."""
        nodes = (assignment.node for assignment in self.served.values())
        return {
            n.venue: n.asset_notes for n in nodes if n.asset_notes and not self._private(n.venue)
        }

    def is_retired(self, venue: str) -> bool:
        return self._status(venue) == RETIRED

    @property
    def _hub(self) -> SettingsTopic:
        """The settings topic of the fusion cluster, which the aggregator reads too."""
        return self._settings[0]

    def _status(self, venue: str) -> str:
        return self._hub.statuses.get(venue, ACTIVE)

    async def _losses(self, assignments: Mapping[str, Assignment]) -> dict[str, str]:
        positions = {topic: (a.node.next_offset, a.bookmark) for topic, a in assignments.items()}
        return await find_losses(self._bars, positions) if positions else {}

    async def _take_up(self, venues: Mapping[str, str]) -> None:
        await self._bars.create([self._topics.checkpoints(venue) for venue in venues.values()])
        resumed = {topic: await self._resume(venue) for topic, venue in venues.items()}
        losses, statuses = await self._losses(resumed), []
        for topic, assignment in resumed.items():
            venue, loss = venues[topic], losses.get(topic)
            if loss and not (self._skip_lost or self._status(venue) == REINSTATED):
                self._set_aside(venue, loss)
            else:
                if loss:
                    await self._skip(topic, assignment, loss)
                self._serve(topic, assignment)
            if self._status(venue) != (status := ACTIVE if topic in self.served else SET_ASIDE):
                statuses.append(Status(venue, status))
        self._telemetry.remarks = [f"{v} is set aside: {why}" for v, why in self.set_aside.items()]
        await self._hub.announce(statuses)

    async def _resume(self, venue: str) -> Assignment:
        node = Node(venue, self._run.model, private=self._private(venue))
        assignment = Assignment(node, Checkpoints(self._bars, self._topics.checkpoints(venue).name))
        if checkpoint := await assignment.checkpoints.load():
            assignment.resume(checkpoint)
            log.info("node: %s resumes at offset %d", venue, node.next_offset)
        self._telemetry.beat()
        return assignment

    async def _skip(self, topic: str, assignment: Assignment, loss: str) -> None:
        log.warning("%s; skipping what is lost", loss)
        assignment.node.skip_to((await self._bars.bounds([topic]))[topic].start)
        assignment.bookmark, assignment.saved = Bookmark(), None
        assignment.generation += 1
        await self.checkpoint([assignment])

    def _set_aside(self, venue: str, loss: str) -> None:
        log.error(
            "node: %s is set aside: %s; `spikewatch reinstate %s` goes on without what is lost",
            *(venue, loss, shlex.quote(venue)),
        )
        self.set_aside[venue] = loss
        self._telemetry.forget(venue)
        self._telemetry.levels["venue_set_aside", venue] = 1

    def _serve(self, topic: str, assignment: Assignment) -> None:
        venue, telemetry = assignment.node.venue, self._telemetry
        self.served[topic] = assignment
        self.set_aside.pop(venue, None)
        telemetry.serving[venue] = assignment.progress
        telemetry.notes[venue] = assignment.node.notes
        for name in ("messages", "duplicates", "dead_letters"):
            telemetry.counts[name, venue] += 0
        telemetry.levels["venue_set_aside", venue] = telemetry.levels["held_batches", venue] = 0
        telemetry.mark("activity", venue)
        telemetry.mark("checkpoint", venue)
