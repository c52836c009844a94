"""Take venues out of a run on Kafka. No role needs a restart, and nothing is deleted.

No round waits for a retired venue or uses it, and its metrics and alerts end. Stop its producer
too. `spikewatch reinstate` brings it back.

examples:
  spikewatch retire kraken --broker kafka://127.0.0.1:9092 --run prod
"""

import argparse

from spikewatch.config import Config
from spikewatch.wiring.statuses import set_status
from stream.runtime.settings import Connection
from stream.wire.messages import RETIRED

GROUPS = (Connection,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("venues", nargs="+", metavar="VENUE", help="the venues to take out")


def run(arguments: argparse.Namespace, config: Config) -> None:
    set_status(config[Connection], arguments.venues, RETIRED, unless=[RETIRED])
