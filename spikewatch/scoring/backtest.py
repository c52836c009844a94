"""A backtest, for the command and for Python: its settings, its run and its text."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, make_dataclass, replace

from producers.book import Positions
from producers.files import ReadOptions
from producers.source import History, Selection
from spikewatch.config import Config
from spikewatch.scoring.alarms import percent
from spikewatch.scoring.book import BookRecorder
from spikewatch.scoring.build_up import score_build_up
from spikewatch.scoring.forecasts import ForecastScore, score_forecasts
from spikewatch.scoring.playing import Played, play
from spikewatch.scoring.table import NOTE, build_up_table, contest_tables, forecast_table, heading
from spikewatch.wiring.book import Holding, fixed_book
from spikewatch.wiring.logs import printable
from spikewatch.wiring.sources import fitting_round
from stream.runtime.options import names, option, percentage
from stream.runtime.settings import Model


def _drawdowns(default: float, what: str) -> tuple[float, ...]:
    return option(
        (default,),
        lambda text: tuple(sorted(set(map(percentage, names(text))))),
        "PERCENT,...",
        f"drawdowns that open {what}, each scored apart (default {percent(default)})",
    )


@dataclass(frozen=True, slots=True)
class Comparison:
    """What to compare"""

    fall: tuple[float, ...] = _drawdowns(Model().fall, "a sell-off")
    slide: tuple[float, ...] = _drawdowns(Model().slide, "a slide")


# The model's settings but for `--fall` and `--slide`, which are lists here.
_Estimates = make_dataclass(
    "_Estimates",
    [
        (one.name, one.type, field(default=one.default, metadata=one.metadata))
        for one in fields(Model)
        if one.name not in ("fall", "slide")
    ],
    namespace={"__doc__": Model.__doc__},
)

GROUPS = (Comparison, Selection, Holding, _Estimates, ReadOptions)


@dataclass(frozen=True, slots=True)
class Backtest:
    played: Played
    book: list[ForecastScore] | None
    """The scores of the book's value at risk, if there is a book."""

    @property
    def falls(self) -> list[float]:
        """The values of `--fall` that were tried."""
        return list(self.played.selloffs)

    def __str__(self) -> str:
        played, tables, rounds = self.played, [], self.played.model.horizon_rounds
        for venue, market in played.markets.items():
            tables.append(heading(venue, market))
            tables += map(contest_tables, (played.at_falls(venue), played.at_deep_slides(venue)))
            tables.append(build_up_table(venue, score_build_up(played.series, market)))
        horizon = rounds * played.model.round
        tables.append(forecast_table(score_forecasts(played.series, rounds), horizon))
        if self.book is not None:
            tables.append(forecast_table(self.book, horizon, "The book's 99% value at risk"))
        return "\n\n".join([*tables, "\n".join([*map(printable, played.notes), NOTE])])


def score(
    histories: Mapping[str, History], config: Config, positions: Positions | None = None
) -> Backtest:
    """`positions` is for a caller whose book is in no file."""
    model, tried = Model(**asdict(config[_Estimates])), config[Comparison]
    if not config.given("round"):
        intervals = [history.length for history in histories.values()]
        model = replace(model, round=fitting_round(model.round, intervals))
    if not (book := fixed_book(config, histories, positions)):
        return Backtest(play(histories, model, tried.fall, tried.slide), None)
    recorder = BookRecorder(book.books(histories))
    played = play(histories, model, tried.fall, tried.slide, recorder.prepare)
    played.notes.extend(recorder.unpriced(played.series))
    return Backtest(played, recorder.score(played.series, model.horizon_rounds))
