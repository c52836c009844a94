"""Fuse the nodes' reports on Kafka into estimates: on a topic, in a file, and as metrics.

Started again, it goes on where it left off, and mends or refills its file from the topic. If two
run, the newer writes and the older stands by. Give every role of a run the same settings. A
restart may change --threshold, the signals' windows, --horizon, --limit and --notify.

examples:
  spikewatch aggregate --broker kafka://127.0.0.1:9092 --run prod --out runs/prod
  spikewatch aggregate --broker kafka://127.0.0.1:9092 --run history --exit-when-done
"""

import argparse
import asyncio
import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from consumers.aggregator.machine import Closing, EstimateRecord
from consumers.aggregator.service import AggregatorService
from consumers.consuming import Recovery
from consumers.run_folder import FolderBusyError, RunFolder
from spikewatch.config import Config
from spikewatch.terminal.figures import headline
from spikewatch.wiring.notifying import Notifying, describe_receivers, with_notifier
from spikewatch.wiring.output import Output
from spikewatch.wiring.process import DEFAULT_RUN, Process, Watching
from spikewatch.wiring.serving import serving
from stream.roles.agreement import agree
from stream.roles.service import RunContext
from stream.runtime import settings
from stream.runtime.options import switch
from stream.runtime.settings import Connection, Model
from stream.runtime.telemetry import Telemetry

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Ending:
    """The end of a replay"""

    exit_when_done: bool = switch("exit once the producers have ended and every round is closed")


GROUPS = (Connection, Output, Ending, Notifying, Model, Closing, Recovery, Watching)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Everything is a setting."""


def run(arguments: argparse.Namespace, config: Config) -> None:
    process = Process(config[Connection], config[Watching], "aggregator", config.given)
    receivers = config[Notifying].receivers()

    async def work(run: RunContext) -> None:
        own, notified = run.model.describe(settings.AGGREGATOR), describe_receivers(receivers)
        await agree(run.brokers.fusion, run.topics, own)
        folder = config[Output].folder(run, verify=True, notified=notified, own=own)
        service = AggregatorService(run, config[Closing], config[Recovery], folder)
        service.on_estimate = _estimate_logger(run.model)
        address, roles = config[Watching].metrics, [service.telemetry]
        with serving(address, run, roles, always=True, folder=folder.path), ExitStack() as stack:
            if await run.unless_stopped(_take(folder, stack, service.telemetry)):
                log.info("aggregator: writing %s", folder.path)
                fusing = service.serve(1 if config[Ending].exit_when_done else None)
                recovery, ping = config[Recovery], config[Notifying].ping
                await with_notifier(fusing, run, service, receivers, recovery, ping=ping)

    process.run(config[Connection].run or DEFAULT_RUN, config[Model], work)
    process.pass_on_interrupt()


def _estimate_logger(model: Model) -> Callable[[EstimateRecord], None]:
    unchecked = model.limit is not None

    def log_estimate(record: EstimateRecord) -> None:
        nonlocal unchecked
        if unchecked and "book_gross" not in record:
            log.warning("--limit is on a book's value at risk, and no worker has a --book")
        unchecked = False
        if log.isEnabledFor(level := logging.WARNING if record["alarm"] else logging.DEBUG):
            log.log(level, "%s", headline(record))

    return log_estimate


async def _take(folder: RunFolder, stack: ExitStack, telemetry: Telemetry) -> RunFolder:
    """Open the folder, standing by for as long as another aggregator has it."""
    while True:
        try:
            return stack.enter_context(folder)
        except FolderBusyError as error:
            if telemetry.leading is None:
                log.warning("aggregator: %s; standing by", error)
            telemetry.stand_by()
            telemetry.beat()
            await asyncio.sleep(0.5)
