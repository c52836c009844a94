"""Publish bars to Kafka, one topic a venue. Started again, it goes on where it left off.

The sources are files as for `replay`, exchanges as for `live`, or the word `synthetic`. Write
./binance for a folder that is called like an exchange. With files, it exits when all are sent.

examples:
  spikewatch produce binance okx --top 60 --broker kafka://127.0.0.1:9092 --run prod
  spikewatch produce archives --split 10 --broker kafka://127.0.0.1:9092 --run history
  spikewatch produce synthetic --speed 300 --broker kafka://127.0.0.1:9092
"""

import argparse
import logging
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, nullcontext
from dataclasses import replace
from pathlib import Path

from consumers.heartbeats import with_heartbeat
from producers import synthetic
from producers.files import ReadOptions
from producers.history_publisher import HistoryPublisher
from producers.live import FeedOptions, is_exchange
from producers.publisher import Publisher, Publishing
from producers.source import Selection
from spikewatch.config import Config
from spikewatch.wiring.feeds import publish_feeds
from spikewatch.wiring.process import DEFAULT_RUN, Process, Watching
from spikewatch.wiring.serving import serving
from spikewatch.wiring.sources import open_files, open_synthetic, venue_paths
from stream.roles.service import RunContext
from stream.runtime.errors import SettingsError
from stream.runtime.settings import Connection, Model
from stream.runtime.times import DAY, now

log = logging.getLogger(__name__)

GROUPS = (Connection, Selection, Publishing, Model, Watching, ReadOptions, FeedOptions)
_ENDLESS_SPEED = 300.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources", nargs="+", metavar="SOURCE", help="[NAME=]PATH, an exchange, or synthetic"
    )


def run(arguments: argparse.Namespace, config: Config) -> None:
    process = Process(config[Connection], config[Watching], "producer", config.given)
    publish = _publisher(arguments.sources, config)

    async def work(run: RunContext) -> None:
        async with AsyncExitStack() as stack:
            if publisher := await run.unless_stopped(stack.enter_async_context(publish(run))):
                stack.enter_context(
                    serving(config[Watching].metrics, run, [publisher.telemetry], always=True)
                )
                await publisher.prepare()
                await with_heartbeat(publisher.serve(), run, publisher.telemetry, publisher.venues)
                for venue, notes in publisher.telemetry.notes.items():
                    for phrase in filter(notes.get, notes):
                        log.info("%s: %s %s", venue, f"{notes[phrase]:,}", phrase)

    process.run(config[Connection].run or DEFAULT_RUN, config[Model], work)
    process.pass_on_interrupt()


def _publisher(
    words: list[str], config: Config
) -> Callable[[RunContext], AbstractAsyncContextManager[Publisher]]:
    publishing, selection = config[Publishing], config[Selection]
    if words == ["synthetic"]:
        if selection.symbols or selection.top:
            raise SettingsError("the synthetic market has fixed assets; drop --symbols and --top")
        if selection.end is None:
            publishing = replace(publishing, speed=publishing.speed or _ENDLESS_SPEED)
        span = selection.start or synthetic.START, selection.end or now() // DAY * DAY
        market = open_synthetic(*span, config)
        return lambda run: nullcontext(HistoryPublisher(run, market, publishing))
    exchanges = [word for word in words if is_exchange(word)]
    if not exchanges:
        histories = open_files(venue_paths(words), config)
        return lambda run: nullcontext(HistoryPublisher(run, histories, publishing))
    if paths := [word for word in words if word not in exchanges and Path(word).exists()]:
        raise SettingsError(
            f"{exchanges[0]} is an exchange and {paths[0]} a path; give each kind its own "
            f"producer, or write ./{exchanges[0]} for a folder"
        )
    return lambda run: publish_feeds(run, words, config)
