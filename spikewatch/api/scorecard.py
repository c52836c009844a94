"""A backtest's results, as the command's text and as DataFrames."""

import html
from collections.abc import Callable, Sequence
from dataclasses import asdict, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

from spikewatch.api.tables import data_frame
from spikewatch.scoring.alarms import Contest, Score
from spikewatch.scoring.backtest import Backtest
from spikewatch.scoring.build_up import SignalScore, score_build_up
from spikewatch.scoring.forecasts import ForecastScore, score_forecasts
from spikewatch.scoring.playing import Played
from stream.runtime.times import format_time

if TYPE_CHECKING:
    from pandas import DataFrame

_FALLS = {"venue": "str", "breach": "time", "peak": "time", "deepest": "float64"}


class Scorecard:
    """What `backtest` returns. It prints, and shows in a notebook, as the command's tables."""

    def __init__(
        self, played: Played, falls: Sequence[float], book: list[ForecastScore] | None = None
    ) -> None:
        self.notes: list[str] = played.notes
        """What was skipped, mended or guessed."""
        self._backtest, self._played = Backtest(played, book), played

    @cached_property
    def alarms(self) -> "DataFrame":
        """A row for each venue and rule: the falls it caught, and its false alarms."""
        return self._scores(self._played.at_falls)

    @cached_property
    def falls(self) -> "DataFrame":
        """A row for each venue's fall, with how long before its breach each rule rang."""
        return self._leads(self._played.at_falls)

    @cached_property
    def slide_alarms(self) -> "DataFrame":
        """As `alarms`, with deep slides as the falls."""
        return self._scores(self._played.at_deep_slides)

    @cached_property
    def slides(self) -> "DataFrame":
        """As `falls`, for deep slides."""
        return self._leads(self._played.at_deep_slides)

    @cached_property
    def build_up(self) -> "DataFrame":
        """A row for each venue and build-up signal: how often it was raised, and before what."""
        rows = [
            {"venue": venue, **asdict(one)}
            for venue, market in self._played.markets.items()
            for one in score_build_up(self._played.series, market)
        ]
        return data_frame(rows, {"venue": "str", **_columns(SignalScore)})

    @cached_property
    def forecasts(self) -> "DataFrame":
        """A row for the value at risk and for each baseline: breaches, tests and quantile loss."""
        scores = score_forecasts(self._played.series, self._played.model.horizon_rounds)
        return data_frame(map(asdict, scores), _columns(ForecastScore))

    @cached_property
    def book(self) -> "DataFrame":
        """The same for the book's value at risk. It has no rows without a book."""
        return data_frame(map(asdict, self._backtest.book or ()), _columns(ForecastScore))

    def _scores(self, contest_of: Callable[[str], Contest]) -> "DataFrame":
        venues = self._played.markets
        return data_frame([_row(v, one) for v in venues for one in contest_of(v).scores()], {})

    def _leads(self, contest_of: Callable[[str], Contest]) -> "DataFrame":
        rows, columns = [], dict(_FALLS)
        for venue in self._played.markets:
            contest = contest_of(venue)
            columns |= {rule.name: "duration" for rule in contest.rules}
            for fall in contest.market.falls():
                times = {"breach": format_time(fall.breach), "peak": format_time(fall.peak)}
                leads = {rule.name: rule.lead(fall) for rule in contest.rules}
                rows.append({"venue": venue, **times, "deepest": fall.depth, **leads})
        return data_frame(rows, columns)

    def __repr__(self) -> str:
        return str(self._backtest)

    def _repr_html_(self) -> str:
        """A narrow cell scrolls the tables, where plain text would wrap them."""
        return f'<pre style="white-space: pre; overflow-x: auto">{html.escape(repr(self))}</pre>'


def _columns(kind: type) -> dict[str, str]:
    types: dict[object, str] = {str: "str", int: "int64"}
    return {field.name: types.get(field.type, "float64") for field in fields(kind)}


def _row(venue: str, one: Score) -> dict[str, Any]:
    return {
        "venue": venue,
        "rule": one.name,
        "falls": len(one.leads),
        "caught": one.caught,
        "in_time": one.in_time,
        "episodes": one.episodes,
        "idle": one.idle,
        "begun_in_rally": one.rallies,
        "time_in_episode": one.share,
    }
