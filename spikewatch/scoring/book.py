"""Scoring a book's value at risk, beside RiskMetrics and plain historical simulation.

Each horizon is scored on the positions as it began, as the Basel rules have it. The baselines
are given the past returns of those same positions, so a book that changes costs them nothing.
"""

from array import array
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from consumers.node.machine import Node
from spikewatch.scoring.forecasts import (
    HISTORY,
    ForecastScore,
    historical_simulation,
    quantile_loss,
    riskmetrics,
    score_forecast,
)
from spikewatch.scoring.series import Series
from stream.arrays import Floats, Ints
from stream.market.rows import Rows
from stream.risk.book import Book
from stream.risk.keeper import simple_returns


class BookRecorder:
    """Gives each node its book, and keeps the returns of every symbol that the book ever holds."""

    def __init__(self, books: Mapping[str, Book]) -> None:
        self._books = books
        self._ends = {venue: array("q") for venue in books}
        self._returns = {venue: array("d") for venue in books}

    def prepare(self, node: Node) -> None:
        book, risk = self._books[node.venue], node.book.risk

        def record(rows: Rows) -> None:
            assert rows.moves is not None
            found = book.find(book.spellings, risk.symbols)
            returns = np.zeros(len(book.spellings))
            returns[[name in found for name in book.spellings]] = simple_returns(
                risk.widen(rows.moves), np.array(list(found.values()), np.int64)
            )[0]
            self._ends[node.venue].append(rows.end)
            self._returns[node.venue].frombytes(returns.tobytes())

        node.book.adopt(book)
        node.book.on_round = record

    def score(self, series: Series, horizon: int) -> list[ForecastScore]:
        """Score horizons of that many rounds which do not overlap. Empty if none was forecast."""
        known = np.flatnonzero(~np.isnan(series["book_return"]))
        scored = np.flatnonzero(~np.isnan(series["book_breach"][known]))
        if not len(scored):
            return []
        edges = known[scored[0] % horizon :: horizon]
        times, made = series.times[edges], edges[:-1]
        returns = np.hstack([self._between(venue, times) for venue in self._books])
        positions = np.hstack([_held(book, times[:-1]) for book in self._books.values()])
        forecast = series["book_value_at_risk"][made], series["book_expected_shortfall"][made]
        return score_book(returns, positions, {"value at risk": forecast})

    def unpriced(self, series: Series) -> list[str]:
        """A note on what the scores leave out, if anything."""
        shares = series["book_unpriced_share"]
        if not (shares > 0).any():
            return []
        never = [
            name
            for venue, book in self._books.items()
            for name, returns in zip(book.spellings, self._rounds(venue).T, strict=True)
            if not returns.any()
        ]
        return [
            f"Up to {np.nanmax(shares):.1%} of the book had no prices in {(shares > 0).sum():,} "
            "rounds, and is left out" + (f": {', '.join(never)} never had any." if never else ".")
        ]

    def _rounds(self, venue: str) -> Floats:
        shape = len(self._ends[venue]), len(self._books[venue].spellings)
        return np.array(self._returns[venue]).reshape(shape)

    def _between(self, venue: str, times: Ints) -> Floats:
        ends, rounds = np.array(self._ends[venue], np.int64), self._rounds(venue)
        totals = np.vstack([np.zeros(rounds.shape[1]), rounds.cumsum(axis=0)])
        return np.diff(totals[ends.searchsorted(times, "right")], axis=0)


def score_book(
    returns: Floats, positions: Floats, ours: Mapping[str, tuple[Floats, Floats]]
) -> list[ForecastScore]:
    """The first two are horizons × assets. `ours` has values at risk and shortfalls, by name."""
    profits = np.vecdot(returns, positions)
    scored = np.min([at_risk for at_risk, _ in ours.values()], axis=0) > 0
    scored[0] = False
    if not scored.any():
        return []
    baselines = np.zeros((2, 2, len(profits)))
    changes = np.flatnonzero(np.diff(positions[1:], axis=0).any(axis=1)) + 2
    for first, last in pairwise([1, *changes.tolist(), len(profits)]):
        start = max(first - HISTORY, 0)
        past = returns[start:last] @ positions[first]
        baselines[0, :, first:last] = riskmetrics(past, first - start)
        baselines[1, :, first:last] = historical_simulation(past, first - start)
    forecasts = {
        **{name: np.array(losses) for name, losses in ours.items()},
        "RiskMetrics": baselines[0],
        "historical simulation": baselines[1],
    }
    profits = profits[scored]
    floor = quantile_loss(profits, baselines[0, 0, scored])
    return [
        score_forecast(name, profits, losses[0, scored], losses[1, scored], floor)
        for name, losses in forecasts.items()
    ]


def _held(book: Book, times: Ints) -> Floats:
    values = (book.at(time).values for time in times.tolist())
    table = [[held.get(name, 0.0) for name in book.spellings] for held in values]
    return np.array(table).reshape(len(times), len(book.spellings))
