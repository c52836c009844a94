"""Bring retired or set-aside venues back into a run on Kafka. No role needs a restart.

Each venue's node goes on from its checkpoint, with no new warm-up. Bars that its topic has lost
are taken for a halt.

examples:
  spikewatch reinstate kraken --broker kafka://127.0.0.1:9092 --run prod
"""

import argparse

from spikewatch.config import Config
from spikewatch.wiring.statuses import set_status
from stream.runtime.settings import Connection
from stream.wire.messages import ACTIVE, REINSTATED

GROUPS = (Connection,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("venues", nargs="+", metavar="VENUE", help="the venues to bring back")


def run(arguments: argparse.Namespace, config: Config) -> None:
    set_status(config[Connection], arguments.venues, REINSTATED, unless=[ACTIVE, REINSTATED])
