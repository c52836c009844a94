"""Run a seeded synthetic market through the whole pipeline. It needs no broker and no data.

Three venues see 32 assets for ten days. One venue halts on the fourth day, and the market
erupts on the seventh. The report draws the true spikes beside the estimates, and what a book of
seven positions could lose.

examples:
  spikewatch demo
  spikewatch demo --seed 7 --method paper --out runs/demo
  spikewatch demo --limit 30000
  spikewatch demo --speed 900 --metrics 127.0.0.1:9464
"""

import argparse
from dataclasses import dataclass

import orjson

from consumers.run_folder import TRUTH, RunFolder, write_atomically
from producers import synthetic
from producers.book import Position, Positions
from spikewatch.config import Config
from spikewatch.wiring import pipeline
from spikewatch.wiring.sources import open_synthetic
from stream.runtime.options import integer, option
from stream.runtime.settings import Model
from stream.runtime.times import DAY, format_time


@dataclass(frozen=True, slots=True)
class Market:
    """The synthetic market"""

    days: int = option(10, integer(2, 3660), "N", "how long it runs (default 10)")


_BOOK = [
    Position("SYN03", 400_000, venue="north"),
    Position("SYN12", 250_000, venue="north"),
    Position("SYN30", -100_000, venue="north"),
    Position("SYN07", 300_000, venue="east"),
    Position("SYN21", 200_000, venue="east"),
    Position("SYN26", -150_000, venue="east"),
    Position("SYN16", 100_000, venue="west"),
]

GROUPS = (Market, *pipeline.GROUPS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Everything is a setting."""


def run(arguments: argparse.Namespace, config: Config) -> None:
    market = open_synthetic(synthetic.START, synthetic.START + config[Market].days * DAY, config)

    def write_truth(folder: RunFolder, model: Model) -> None:
        truth = market[synthetic.VENUES[0]].true_spikes(model.rules)
        lines = [{"time": format_time(end), "spikes": s[: model.k].tolist()} for end, s in truth]
        write_atomically(folder.path / TRUTH, b"".join(orjson.dumps(x) + b"\n" for x in lines))

    demo = pipeline.Pipeline("demo", config, dict.fromkeys(market, "synthetic"))
    demo.on_folder = write_truth
    demo.replay(market, _book(config))


def _book(config: Config) -> Positions | None:
    """The demo's own, unless the user has one or has asked for what no book goes with."""
    if config.given("book") or config.given("split") or not config[Model].is_market:
        return None
    return Positions(_BOOK, [])
