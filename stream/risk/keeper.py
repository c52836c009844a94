"""A node's part of the book: what it holds, what that made in a round, and what it could lose."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.rows import Rows
from stream.risk.book import Book, Holdings, Placed
from stream.risk.model import RiskModel
from stream.risk.table import AssetTable
from stream.runtime.settings import Model
from stream.signals.book_parts import Part, largest
from stream.spectral.subspace import Subspace

_SPLITS = np.log([2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 40, 50, 100, 1000])
_SPLIT_TOLERANCE = 0.03
"""A jump this near to one of those ratios, beside the market's move, costs and earns nothing."""
_LARGEST_MOVE = 20.0


class BookKeeper:
    """Positions change only at a round's end, so each round's profit is that of its forecast."""

    risk: RiskModel
    noted: dict[str, Counter[str]]
    """What was assumed or left out, by position."""
    _books: list[tuple[int, Book | None]]
    """The book to follow, and any later ones, each from an offset in the venue's topic."""
    _book: Book | None
    _time: int | None
    """What is held is `_book` at this time, the latest round's end."""
    _since: int | None

    def __init__(self, model: Model, *, private: bool = False) -> None:
        self._model, self._private = model, private
        self.risk = RiskModel(model.round, model.horizon_rounds)
        self.noted = {}
        self._books, self._book, self._time, self._since = [(0, None)], None, None, None
        self._cache: tuple[Holdings, tuple[str, ...], Placed] | None = None
        self.on_round: Callable[[Rows], None] | None = None
        """For a backtest, which records the returns of what is held."""

    @property
    def latest(self) -> Book | None:
        """The last book that was adopted."""
        return self._books[-1][1]

    def adopt(self, book: Book | None, offset: int = 0) -> None:
        """Follow `book` from that offset in the venue's topic on."""
        self._books.append((offset, book))

    def reach(self, offset: int | None) -> None:
        """The record at `offset` is about to be read. None is past every offset so far."""
        while len(self._books) > 1 and (offset is None or self._books[1][0] <= offset):
            del self._books[0]

    def update(self, rows: Rows, subspace: Subspace) -> Part | None:
        """Take a round, once the tracker has. Returns the report's part, if there is a book."""
        book = self._books[0][1]
        if rows.moves is None or not self._model.is_market:
            if book:
                self._note("rounds with no figures, since the producer has --split", ["the book"])
            return None
        self.risk.update(rows)
        if self.on_round:
            self.on_round(rows)
        if self._time is None:
            self._book, self._time = book, rows.start
        before = self._held()
        self._book, self._time = book, rows.end
        if not (after := self._held()):
            return None
        self.risk.keep_fitted(subspace)
        kept = 1.0
        if before is None or (before[0] is not after[0] and before[0].values != after[0].values):
            self._since = rows.end
            kept = self._correlation(before[1], after[1]) if before else 0.0
        profit = self._profit(before[1], rows.moves) if before else 0.0
        return self._part(*after, profit, kept)

    def profit_from(self, time: int, returns: Mapping[str, float]) -> float | None:
        """What these simple returns make for the positions of the bar that closed at `time`."""
        if (book := self._books[0][1]) is None:
            return None
        round_start = (time - 1) // self._model.round * self._model.round
        placed = book.place(book.at(round_start), tuple(returns))
        moves = np.log1p(np.array([list(returns.values())]).clip(-1 + 1e-12))
        return float(placed.values.dot(simple_returns(moves, placed.columns)[0]))

    def table(self, subspace: Subspace) -> AssetTable | None:
        if not self.risk.symbols:
            return None
        if held := self._held():
            return AssetTable.of(self.risk, held[1].by_asset(len(self.risk.symbols)))
        return AssetTable.of(self.risk.fitted(subspace), None)

    def _held(self) -> tuple[Holdings, Placed] | None:
        if self._book is None or self._time is None:
            return None
        holdings, symbols, cache = self._book.at(self._time), self.risk.symbols, self._cache
        if not cache or cache[0] is not holdings or cache[1] != symbols:
            self._cache = cache = holdings, symbols, self._book.place(holdings, symbols)
        return holdings, cache[2]

    def _profit(self, placed: Placed, moves: Floats) -> float:
        returns, splits = simple_returns(self.risk.widen(moves), placed.columns)
        if splits:
            names = [placed.names[position] for position in splits]
            self._note("jumps taken for splits, which cost the book nothing", names)
        return float(placed.values.dot(returns))

    def _part(self, holdings: Holdings, placed: Placed, profit: float, kept: float) -> Part:
        covariance = self.risk.covariance(placed.columns)
        risk = covariance.risk(placed.values)
        variance = max(risk.variance, 1e-300)
        shares = dict(zip(placed.names, (risk.contributions / variance).tolist(), strict=True))
        too_new = np.flatnonzero(covariance.specific == 0).tolist()
        unknown = placed.missing | {placed.names[j]: placed.values.item(j) for j in too_new}
        unpriced = {name: abs(value) for name, value in unknown.items() if value}
        if unpriced and self.risk.is_ready:
            self._note("rounds in which a position of the book had no prices", unpriced)
        return Part(
            deviation=math.sqrt(max(risk.variance, 0.0)),
            horizon=self._model.horizon_rounds,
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

    def _note(self, phrase: str, names: Iterable[str]) -> None:
        self.noted.setdefault(phrase, Counter()).update(list(names))

    def _correlation(self, old: Placed, new: Placed) -> float:
        covariance, count = self.risk.covariance(), len(self.risk.symbols)
        x, y = old.by_asset(count), new.by_asset(count)
        xx, yy, both = (covariance.risk(positions).variance for positions in (x, y, x + y))
        correlation = (both - xx - yy) / (2 * math.sqrt(xx * yy)) if xx * yy > 0 else 0.0
        return max(-1.0, min(correlation, 1.0))


def simple_returns(moves: Floats, columns: Ints) -> tuple[Floats, list[int]]:
    """Over all the bars of log `moves`, for the assets in `columns`; and which of those split."""
    held, split = moves.take(columns, axis=1), []
    if held.size and abs(held).max() > _SPLITS[0] / 2:
        market = np.median(moves, axis=1, keepdims=True)
        splits = abs(abs(held - market)[..., None] - _SPLITS).min(axis=2) < _SPLIT_TOLERANCE
        held, split = np.where(splits, market, held), splits.nonzero()[1].tolist()
    return np.expm1(np.minimum(np.add.reduce(held), _LARGEST_MOVE)), split
