"""Score the signals on files of bars, each beside a simple baseline.

It shows how sell-offs and `alarm` did at each fall of 5% within an hour, whether the build-up
signals stood before the worst days, and how often the value at risk was breached. Paths are read
as `replay` reads them. Nothing is written or sent.

examples:
  spikewatch backtest archives
  spikewatch backtest archives --fall 3%,4%,5%
  spikewatch backtest binance=bars/binance kucoin=bars/kucoin --start 2024-01
"""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, make_dataclass, replace

from producers.files import ReadOptions
from producers.source import History, Selection
from spikewatch.config import Config
from spikewatch.scoring.alarms import percent
from spikewatch.scoring.build_up import score_build_up
from spikewatch.scoring.forecasts import score_forecasts
from spikewatch.scoring.playing import Played, play
from spikewatch.scoring.table import NOTE, build_up_table, forecast_table, scorecard
from spikewatch.wiring.logs import printable
from spikewatch.wiring.sources import fitting_round, how_read, open_files, venue_paths
from stream.runtime.options import names, option, percentage
from stream.runtime.settings import Model


@dataclass(frozen=True, slots=True)
class Comparison:
    """What to compare"""

    fall: tuple[float, ...] = option(
        (Model().fall,),
        lambda text: tuple(sorted(set(map(percentage, names(text))))),
        "PERCENT,...",
        f"drawdowns that open a sell-off, each scored apart (default {percent(Model().fall)})",
    )


# The model's settings but for `--fall`, which is a list here.
_Estimates = make_dataclass(
    "_Estimates",
    [
        (one.name, one.type, field(default=one.default, metadata=one.metadata))
        for one in fields(Model)
        if one.name != "fall"
    ],
    namespace={"__doc__": Model.__doc__},
)

GROUPS = (Comparison, Selection, _Estimates, ReadOptions)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="[NAME=]PATH", help="files or folders of bars")


def run(arguments: argparse.Namespace, config: Config) -> None:
    histories = open_files(venue_paths(arguments.paths), config)
    played, falls = score(histories, config)
    played.notes[:0] = how_read(histories)
    print(as_text(played, falls))


def score(histories: Mapping[str, History], config: Config) -> tuple[Played, Sequence[float]]:
    """What the histories raised, and the values of `--fall` that were tried."""
    model, falls = Model(**asdict(config[_Estimates])), config[Comparison].fall
    if not config.given("round"):
        intervals = [history.length for history in histories.values()]
        model = replace(model, round=fitting_round(model.round, intervals))
    return play(histories, model, falls), falls


def as_text(played: Played, falls: Sequence[float]) -> str:
    tables, rounds = [], played.model.horizon_rounds
    for venue, market in played.markets.items():
        tables.append(scorecard(venue, market, played.rules, falls))
        tables.append(build_up_table(venue, score_build_up(played.series, market)))
    scores = score_forecasts(played.series, rounds)
    tables.append(forecast_table(scores, rounds * played.model.round))
    return "\n\n".join([*tables, "\n".join([*map(printable, played.notes), NOTE])])
