"""Turn venues' bars on Kafka into fusion reports of O(k) numbers, until stopped.

Workers of one run share its venues, and take over from one another. Their state is kept in
Kafka, so a worker needs no disk. Give every role of a run the same settings.

examples:
  spikewatch node --broker kafka://127.0.0.1:9092 --run prod
  spikewatch node --broker kafka://venue:9092 --fusion-broker kafka://hub:9092 --private all
"""

import argparse

from consumers.consuming import Recovery
from consumers.heartbeats import with_heartbeat
from consumers.node.service import Group, NodeService, Privacy
from spikewatch.config import Config
from spikewatch.wiring.process import DEFAULT_RUN, Process, Watching
from spikewatch.wiring.serving import serving
from stream.runtime.service import Run
from stream.runtime.settings import Connection, Model

GROUPS = (Connection, Model, Group, Recovery, Privacy, Watching)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Everything is a setting."""


def run(arguments: argparse.Namespace, config: Config) -> None:
    process = Process(config[Connection], config[Watching], "node")

    async def work(run: Run) -> None:
        worker = NodeService(run, config[Group], config[Recovery], config[Privacy])
        with serving(config[Watching].metrics, run, [worker.telemetry], always=True):
            await with_heartbeat(worker.serve(), run, worker.telemetry)

    process.run(config[Connection].run or DEFAULT_RUN, config[Model], work)
    process.pass_on_interrupt()
