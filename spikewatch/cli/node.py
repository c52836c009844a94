"""Turn venues' bars on Kafka into fusion reports of O(k) numbers, until stopped.

Workers of one run share its venues, and take over from one another. Their state is kept in
Kafka, so a worker needs no disk. Give every role of a run the same settings, and every worker the
same --book. A worker serves its venues' tables of assets at /assets.csv.

examples:
  spikewatch node --broker kafka://127.0.0.1:9092 --run prod
  spikewatch node --broker kafka://venue:9092 --fusion-broker kafka://hub:9092 --private all
  spikewatch node --broker kafka://127.0.0.1:9092 --run prod --book positions.csv
"""

import argparse

from consumers.assets_file import as_csv, assets_route
from consumers.consuming import Recovery
from consumers.heartbeats import with_heartbeat
from consumers.node.service import Group, NodeService, Privacy
from spikewatch.config import Config
from spikewatch.wiring.book import Holding, watched_book
from spikewatch.wiring.process import DEFAULT_RUN, Process, Watching
from spikewatch.wiring.serving import serving
from stream.roles.service import RunContext
from stream.runtime.settings import Connection, Model

GROUPS = (Connection, Model, Group, Holding, Recovery, Privacy, Watching)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Everything is a setting."""


def run(arguments: argparse.Namespace, config: Config) -> None:
    process = Process(config[Connection], config[Watching], "node", config.given)
    book = watched_book(config)

    async def work(run: RunContext) -> None:
        worker = NodeService(run, config[Group], config[Recovery], config[Privacy], book)
        routes = assets_route(lambda: as_csv(worker.desk.tables))
        with serving(config[Watching].metrics, run, [worker.telemetry], always=True, routes=routes):
            await with_heartbeat(worker.serve(), run, worker.telemetry)

    process.run(config[Connection].run or DEFAULT_RUN, config[Model], work)
    process.pass_on_interrupt()
