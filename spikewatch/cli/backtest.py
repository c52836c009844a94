"""Score the signals on files of bars, each beside a simple baseline.

It shows how sell-offs and `alarm` did at each fall of 5% within an hour, how slides did at each of
10% within a day, whether the build-up signals were raised before the worst days, and how often the
value at risk was breached: the market's, and with --book your own. Paths are read as `replay`
reads them. Nothing is written or sent.

examples:
  spikewatch backtest archives
  spikewatch backtest archives --fall 3%,4%,5% --slide 7%,8%
  spikewatch backtest archives --book positions.csv
  spikewatch backtest binance=bars/binance kucoin=bars/kucoin --start 2024-01
"""

import argparse

from spikewatch.config import Config
from spikewatch.scoring.backtest import GROUPS as GROUPS
from spikewatch.scoring.backtest import score
from spikewatch.wiring.sources import how_read, open_files, venue_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="[NAME=]PATH", help="files or folders of bars")


def run(arguments: argparse.Namespace, config: Config) -> None:
    histories = open_files(venue_paths(arguments.paths), config)
    backtest = score(histories, config)
    backtest.played.notes[:0] = how_read(histories)
    print(backtest)
