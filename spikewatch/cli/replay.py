"""Run files of bars through the whole pipeline, in one process.

A path is a file or a folder tree: Binance's archives, freqtrade's or Kraken's files, or tables
of closes. Unnamed paths together are one venue, and NAME=PATH names a venue.

examples:
  spikewatch replay archives --out runs/2024
  spikewatch replay binance=bars/binance kucoin=bars/kucoin --round 1h
  spikewatch replay archives --book positions.csv --limit 5000
  spikewatch replay archives --split 10 --method paper --end 2024-03
  spikewatch replay archives --speed 900 --metrics 127.0.0.1:9464
  spikewatch replay archives --broker kafka://127.0.0.1:9092 --run first-half
"""

import argparse

from producers.files import ReadOptions
from producers.source import Selection
from spikewatch.config import Config
from spikewatch.wiring import pipeline
from spikewatch.wiring.notifying import refuse_addresses
from spikewatch.wiring.sources import open_files, reading_in_children, venue_paths

GROUPS = (Selection, *pipeline.GROUPS, ReadOptions)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="[NAME=]PATH", help="files or folders of bars")


def run(arguments: argparse.Namespace, config: Config) -> None:
    refuse_addresses(arguments.paths)
    venues = venue_paths(arguments.paths)
    sources = {name: ", ".join(path.resolve().name for path in ps) for name, ps in venues.items()}
    replaying = pipeline.Pipeline("replay", config, sources)
    with reading_in_children(histories := open_files(venues, config)):
        replaying.replay(histories)
