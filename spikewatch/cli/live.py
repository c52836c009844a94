"""Run exchanges' live bars through the whole pipeline, in one process, until Ctrl-C.

About eight days of history are fetched first, and sell-offs are watched for meanwhile. Estimates
start with the quickest venue, and the others join later.
binance and binance-usdm come over WebSocket. Any other exchange needs the `exchanges` extra.

examples:
  spikewatch live binance --top 60
  spikewatch live binance okx kraken --top 60 --round 5m
  spikewatch live binance --symbols BTC,ETH,SOL,XRP,BNB --k 2
  spikewatch live binance --notify tgram://BOT_TOKEN/CHAT_ID
  spikewatch live binance okx --broker kafka://127.0.0.1:9092 --run prod
"""

import argparse

from consumers.aggregator.machine import Closing
from producers.live import FeedOptions
from producers.source import Selection
from spikewatch.config import Config
from spikewatch.wiring import pipeline
from spikewatch.wiring.feeds import publish_feeds
from spikewatch.wiring.notifying import refuse_addresses

GROUPS = (Selection, *pipeline.GROUPS, Closing, FeedOptions)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("exchanges", nargs="+", metavar="VENUE", help="binance, okx, kraken, ...")


def run(arguments: argparse.Namespace, config: Config) -> None:
    venues = arguments.exchanges
    refuse_addresses(venues)
    live = pipeline.Pipeline("live", config, dict.fromkeys(venues, "live"))
    live.follow(lambda run: publish_feeds(run, venues, config), config[FeedOptions].timeframe)
