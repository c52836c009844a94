"""All the roles in one process, as `demo`, `replay` and `live` run them."""

import signal
import textwrap
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import (
    AbstractAsyncContextManager,
    AbstractContextManager,
    AsyncExitStack,
    nullcontext,
)
from dataclasses import replace
from typing import TYPE_CHECKING

from consumers.aggregator.machine import Closing
from consumers.aggregator.service import AggregatorService
from consumers.assets_file import ASSETS, as_csv, assets_route
from consumers.consuming import Recovery
from consumers.heartbeats import with_heartbeat
from consumers.node.book import BookSource
from consumers.node.service import NodeService, Privacy
from consumers.run_folder import RunFolder, write_atomically
from producers.history_publisher import HistoryPublisher
from producers.publisher import Publisher, Publishing
from producers.source import History
from spikewatch.config import Config
from spikewatch.terminal.progress import show_progress
from spikewatch.terminal.summary import print_summary
from spikewatch.wiring.book import Holding, fixed_book, watched_book
from spikewatch.wiring.notifying import Notifying, describe_receivers, with_notifier
from spikewatch.wiring.output import Output, Reporting, fresh_name
from spikewatch.wiring.process import Process, Watching
from spikewatch.wiring.serving import serving
from spikewatch.wiring.sources import fitting_round, how_read
from stream.risk.table import AssetTable
from stream.roles.agreement import agree
from stream.roles.service import RunContext, together
from stream.runtime.changes import Change
from stream.runtime.errors import BrokerError, DataError
from stream.runtime.settings import Connection, Model
from stream.runtime.times import format_duration

if TYPE_CHECKING:
    from producers.book import Positions

GROUPS = (
    Output,
    Reporting,
    Notifying,
    Holding,
    Model,
    Publishing,
    Watching,
    Connection,
    Recovery,
    Privacy,
)


class Pipeline:
    """One run. `sources` says in words where each venue's bars come from.

    A caller that does not own the process gives a `process`, and replaces what is shown.
    """

    def __init__(
        self,
        command: str,
        config: Config,
        sources: Mapping[str, str],
        process: Process | None = None,
    ) -> None:
        self.show_progress: Callable[..., AbstractContextManager[None]] = show_progress
        self.print_summary: Callable[..., None] = print_summary
        self.on_folder: Callable[[RunFolder, Model], None] = lambda folder, model: None
        """Called once the folder is open, to add files of the command's own."""
        self._name = config[Connection].run or fresh_name(command)
        self._config, self._model = config, config[Model]
        self._process = process or Process(config[Connection], config[Watching], None)
        self._receivers = config[Notifying].receivers()
        self._notified = describe_receivers(self._receivers)
        self._changes: list[Change] = []
        self._set_aside: Mapping[str, str] = {}
        self._venues = list(sources)
        self._facts = {"sources": sources, "synthetic": command == "demo"}
        self._span: tuple[int, int] | None = None
        self._public_histories: Mapping[str, History] = {}
        self._closing = Closing()
        self._book: BookSource | None = None
        self._folder: RunFolder | None = None
        self._notes: dict[str, Counter[str]] = {}

    def replay(self, histories: Mapping[str, History], book: "Positions | None" = None) -> None:
        """`book` is for a caller whose positions are in no file."""
        self._book = fixed_book(self._config, histories, book)
        starts, ends = zip(*(history.span for history in histories.values()), strict=True)
        self._span, private = (min(starts), max(ends)), self._config[Privacy].covers
        self._public_histories = {v: one for v, one in histories.items() if not private(v)}
        publishing = self._config[Publishing]
        intervals = [history.length for history in histories.values()]
        self._play(lambda run: nullcontext(HistoryPublisher(run, histories, publishing)), intervals)
        if self._process.signal == signal.SIGTERM:
            raise SystemExit(128 + signal.SIGTERM)  # a script must not take it for a whole replay
        if self._set_aside:
            raise BrokerError(
                f"the replay went on without {', '.join(self._set_aside)}, whose topics lost bars"
            )

    def follow(
        self, publish: Callable[[RunContext], AbstractAsyncContextManager[Publisher]], interval: int
    ) -> None:
        self._closing = self._config[Closing]
        self._book = watched_book(self._config, self._venues)
        self._play(publish, [interval])

    def _play(
        self,
        publish: Callable[[RunContext], AbstractAsyncContextManager[Publisher]],
        intervals: list[int],
    ) -> None:
        self._model = replace(self._model, bar=min(intervals))
        if not self._config.given("round"):
            self._model = replace(self._model, round=fitting_round(self._model.round, intervals))
        if self._config[Connection].broker == "memory":
            output = self._config[Output]
            self._model, self._changes = output.resume(self._name, self._model, self._notified)

        async def work(run: RunContext) -> None:
            async with AsyncExitStack() as stack:
                if publisher := await run.unless_stopped(stack.enter_async_context(publish(run))):
                    await self._serve(run, publisher)

        try:
            self._process.run(self._name, self._model, work)
        finally:
            if self._folder and not self._process.signal:
                self._folder.discard_if_empty()
        if folder := self._folder:
            if not (folder.count or self._process.signal):
                raise DataError(". ".join([self._why_no_estimates(), *self._clues()]))
            if folder.count and not self._config[Reporting].no_report:
                from spikewatch.report import write_report

                write_report(folder.path)
            self.print_summary(folder.path, cut_short=bool(self._process.signal and self._span))
        self._process.pass_on_interrupt()

    async def _serve(self, run: RunContext, publisher: Publisher) -> None:
        config, durable = self._config, run.brokers.bars.durable
        # A refusal must come before --overwrite has cost the user anything.
        await agree(run.brokers.fusion, run.topics, run.model.describe())
        await publisher.prepare()
        folder = config[Output].folder(
            run, verify=durable or publisher.replay, notified=self._notified
        )
        if not durable:
            folder.set_changes(self._changes)
        nodes = NodeService(run, publisher.venues, config[Recovery], config[Privacy], self._book)
        await nodes.desk.start()
        self._set_aside = nodes.assignments.set_aside
        aggregator = AggregatorService(run, self._closing, config[Recovery], folder)
        roles = [publisher.telemetry, nodes.telemetry, aggregator.telemetry]

        address = config[Watching].metrics
        ping = config[Notifying].ping
        watched = bool(self._receivers or ping) or not publisher.replay

        async def aggregate() -> None:
            fusing = aggregator.serve(publisher.epoch, stand_by=False)
            await with_notifier(
                fusing,
                run,
                aggregator,
                self._receivers,
                config[Recovery],
                watched=watched,
                ping=ping,
                folder=None if durable or publisher.replay else folder.path,
            )
            run.stop.set()

        def write_assets() -> None:
            if self._public_tables(nodes):
                write_atomically(folder.path / ASSETS, assets())

        def assets() -> bytes:
            labels = {venue: history.labels for venue, history in self._public_histories.items()}
            return as_csv(self._public_tables(nodes), labels)

        nodes.desk.on_tables, routes = write_assets, assets_route(assets)
        always = not publisher.replay
        nodes.desk.is_watched = always or bool(address)
        with serving(address, run, roles, always=always, folder=folder.path, routes=routes), folder:
            self._folder = folder
            folder.describe(**self._facts)
            self.on_folder(folder, run.model)
            publishing, working = publisher.serve(), nodes.serve()
            if watched:
                publishing = with_heartbeat(publishing, run, publisher.telemetry, publisher.venues)
                working = with_heartbeat(working, run, nodes.telemetry)
            # Nodes with no checkpoints to write are cut off, or a full queue might hold them.
            computing = working if durable else run.unless_stopped(working)
            try:
                with self.show_progress(aggregator, run.model, self._span):
                    await together(publishing, computing, aggregate())
            finally:
                nodes.desk.take_tables()
                write_assets()
                for venue, notes in (item for role in roles for item in role.notes.items()):
                    if counted := +Counter(notes):
                        self._notes.setdefault(venue, Counter()).update(counted)
                noted = nodes.assignments.assets_noted()
                folder.describe(
                    notes=self._notes, assets_noted=noted, **self._how_files_were_read()
                )

    def _public_tables(self, nodes: NodeService) -> dict[str, AssetTable]:
        private = self._config[Privacy].covers
        return {venue: table for venue, table in nodes.desk.tables.items() if not private(venue)}

    def _how_files_were_read(self) -> dict[str, object]:
        """The columns taken and the assets left out, except for a private venue."""
        files = {
            venue: read
            for venue, history in self._public_histories.items()
            if (read := history.describe())
        }
        return {"files": files} if files else {}

    def _clues(self) -> list[str]:
        """The start of what a summary would have said of the files, which may have been misread."""
        lines = how_read(self._public_histories)
        return [textwrap.shorten(line, 200, placeholder=" ...") for line in lines[:4]]

    def _why_no_estimates(self) -> str:
        model = self._model
        if any("fewer than" in phrase for notes in self._notes.values() for phrase in notes):
            return (
                f"no estimates: {model.k} spikes need at least {model.k + 1} assets trading in "
                "one round; give more assets, or lower --k to below their number"
            )
        return (
            f"no estimates: the bars end before a warm-up of {format_duration(model.warmup)} "
            f"(24 bars at least) and the first rounds of {format_duration(model.round)} are over; "
            "give more bars, or shorten --warmup or --round"
        )
