"""What a worker does for the risk model: it hands its nodes the book, and takes their tables.

A changed book must give the same bytes after a crash. So a node is told to follow it from the
present end of its venue's topic, which no report that was ever sent can have come from, and is
checkpointed with that before it reads on.
"""

import logging
from collections.abc import Callable, Collection, Mapping
from typing import Protocol

from consumers.node.assignments import Assignment, Assignments
from stream.risk.book import Book
from stream.risk.table import AssetTable
from stream.roles.service import RunContext
from stream.runtime.errors import DataError
from stream.runtime.telemetry import Telemetry

log = logging.getLogger(__name__)


class BookSource(Protocol):
    @property
    def fault(self) -> str | None:
        """Why the book cannot be read as it stands now, if it cannot."""

    def books(self, venues: Collection[str]) -> Mapping[str, Book] | None:
        """Each venue's part of the last good book, or None if there has been none."""


class BookDesk:
    def __init__(
        self,
        run: RunContext,
        assignments: Assignments,
        telemetry: Telemetry,
        source: BookSource | None,
    ) -> None:
        self._run, self._assignments = run, assignments
        self._telemetry, self._source = telemetry, source
        self._started = False
        self._told: set[Assignment] = set()
        self._tabled: dict[str, int | None] = {}
        self.tables: Mapping[str, AssetTable] = {}
        """By venue. It is replaced and never changed, so another thread may read it."""
        self.is_watched = True
        """Whether the tables are wanted as the run goes, and not only at its end."""
        self.on_tables: Callable[[], None] = lambda: None

    async def start(self) -> None:
        """Only a run that is under way goes on with a bad book, since its nodes have a good one."""
        is_first, self._started = not self._started, True
        if is_first and self._source and self._source.fault:
            topics = self._run.topics
            if not any(map(topics.checkpointed_venue, await self._topic_names())):
                raise DataError(self._source.fault)
            log.error("the last good book still holds: %s", self._source.fault)

    async def hand_out(self, *, look: bool) -> None:
        """Give the book to nodes that were just taken up and, with `look`, any change to all."""
        served, source = self._assignments.served, self._source
        if not (look and source) and self._told.issuperset(served.values()):
            return
        self._told = set(served.values())
        books: Mapping[str, Book] | None = {}
        if source:
            venues = filter(None, map(self._run.topics.venue, await self._topic_names()))
            books = source.books([v for v in venues if not self._assignments.is_retired(v)])
            self._telemetry.levels["book_file_bad", ""] = bool(source.fault)
        if books is None:
            return
        behind = {t: a for t, a in served.items() if a.node.book.latest != books.get(a.node.venue)}
        if not behind:
            return
        bounds = await self._run.brokers.bars.bounds(list(behind))
        for topic, assignment in behind.items():
            node, book = assignment.node, books.get(assignment.node.venue)
            is_new = not (node.next_offset or node.book.latest)
            node.book.adopt(book, 0 if is_new else bounds[topic].stop)
            assignment.saved = None
            if not is_new:
                what = "a changed book" if book else "no book, since there is no --book,"
                log.warning("node: %s has %s from the end of its next round", node.venue, what)
        await self._assignments.checkpoint(behind.values())

    def take_tables(self) -> None:
        nodes = [assignment.node for assignment in self._assignments.served.values()]
        if (read := {node.venue: node.reported for node in nodes}) != self._tabled:
            self._tabled = read
            self.tables = {n.venue: table for n in nodes if (table := n.assets()) and table.symbols}
            self.on_tables()

    async def _topic_names(self) -> list[str]:
        return await self._run.brokers.bars.topics(self._run.topics.name(""))
