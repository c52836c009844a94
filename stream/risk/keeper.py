"""A node's part of the book: what it holds, what that made in a round, and what it could lose."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

from stream.arrays import Flags, Floats
from stream.market.rows import Rows
from stream.risk.book import Book, Holdings, Placed
from stream.risk.model import RiskModel
from stream.signals.book import Part, largest

_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_SPLIT_TOLERANCE = 0.03
"""A jump this near to one of those ratios, beside the market's move, costs and earns nothing."""


class BookKeeper:
    """Positions change only at a round's end, so each round's profit is that of its forecast."""

    _books: list[tuple[int, Book | None]]
    """The book to follow, and any later ones, each from an offset in the venue's topic."""
    _book: Book | None
    _time: int | None
    """What is held is `_book` at this time, the latest round's end."""
    _since: int | None

    def __init__(self, model: RiskModel, *, private: bool) -> None:
        self._model, self._private = model, private
        self._books, self._book, self._time, self._since = [(0, None)], None, None, None
        self._cache: tuple[Holdings, tuple[str, ...], Placed] | None = None

    def adopt(self, book: Book | None, offset: int) -> bool:
        """Follow `book` from that offset in the venue's topic on. False if it is no change."""
        if book == self._books[-1][1]:
            return False
        self._books.append((offset, book))
        return True

    def reach(self, offset: int) -> None:
        """The record at `offset` is about to be read."""
        while len(self._books) > 1 and self._books[1][0] <= offset:
            del self._books[0]

    def update(self, rows: Rows, notes: Counter[str]) -> Part | None:
        """The part that a round's report carries, if there is a book. The model has seen `rows`."""
        book = self._books[0][1]
        if self._time is None:
            self._book, self._time = book, rows.start
        before = self._held()
        self._book, self._time = book, rows.end
        if not (after := self._held()):
            return None
        kept = 1.0
        if before is None or (before[0] is not after[0] and before[0].values != after[0].values):
            self._since = rows.end
            kept = self._correlation(before[1], after[1]) if before else 0.0
        return self._part(*after, self._profit(before[1], rows, notes) if before else 0.0, kept)

    def profit_from(self, returns: Mapping[str, float], time: int) -> float | None:
        """What the positions at `time` make from these simple returns, if there is a book."""
        if (book := self._books[0][1]) is None:
            return None
        placed = book.place(book.at(time), tuple(returns))
        moves = np.log1p(np.array([list(returns.values())]).clip(-1 + 1e-12))
        return _profit(placed, moves)[0]

    def positions(self) -> Floats | None:
        """The value that is held of each of the model's assets, if there is a book."""
        held = self._held()
        return held[1].by_asset(len(self._model.symbols)) if held else None

    def _held(self) -> tuple[Holdings, Placed] | None:
        if self._book is None or self._time is None:
            return None
        holdings, symbols, cache = self._book.at(self._time), self._model.symbols, self._cache
        if not cache or cache[0] is not holdings or cache[1] != symbols:
            self._cache = cache = holdings, symbols, self._book.place(holdings, symbols)
        return holdings, cache[2]

    def _profit(self, placed: Placed, rows: Rows, notes: Counter[str]) -> float:
        profit, splits = _profit(
            placed, self._model.widen(rows.values if rows.returns is None else rows.returns)
        )
        for column in () if splits is None else splits.nonzero()[1].tolist():
            name = "a position" if self._private else placed.names[column]
            notes[f"jumps of {name} taken for splits, which cost the book nothing"] += 1
        return profit

    def _part(self, holdings: Holdings, placed: Placed, profit: float, kept: float) -> Part:
        covariance = self._model.covariance(placed.columns)
        risk = covariance.risk(placed.values)
        variance = max(risk.variance, 1e-300)
        shares = dict(zip(placed.names, (risk.contributions / variance).tolist(), strict=True))
        unpriced = {}
        if len(placed.names) < len(holdings.values) or not covariance.deviations.all():
            priced = {n for n, d in zip(placed.names, covariance.deviations, strict=True) if d}
            unpriced = {n: abs(value) for n, value in holdings.values.items() if n not in priced}
        return Part(
            deviation=math.sqrt(max(risk.variance, 0.0)),
            profit=profit,
            factor_share=min(risk.from_factors / variance, 1.0),
            gross=sum(map(abs, holdings.values.values())),
            whole=holdings.whole,
            unpriced_value=sum(unpriced.values()),
            since=self._since,
            kept=kept,
            contributions={} if self._private else largest(shares),
            unpriced={} if self._private else largest(unpriced),
        )

    def _correlation(self, old: Placed, new: Placed) -> float:
        covariance, count = self._model.covariance(), len(self._model.symbols)
        x, y = old.by_asset(count), new.by_asset(count)
        xx, yy, both = (covariance.risk(positions).variance for positions in (x, y, x + y))
        correlation = (both - xx - yy) / (2 * math.sqrt(xx * yy)) if xx * yy > 0 else 0.0
        return max(-1.0, min(correlation, 1.0))


def _profit(placed: Placed, moves: Floats) -> tuple[float, Flags | None]:
    """From bars × assets of log returns. Also which of the positions' moves were splits, if any."""
    held, splits = moves[:, placed.columns], None
    if held.size and abs(held).max() > _SPLITS[0] / 2:
        market = np.median(moves, axis=1, keepdims=True)
        nearest = abs(abs(held - market)[..., None] - _SPLITS).min(axis=2)
        splits = nearest < _SPLIT_TOLERANCE
        held = np.where(splits, market, held)
    return float(placed.values.dot(np.expm1(np.minimum(held.sum(axis=0), 20)))), splits
