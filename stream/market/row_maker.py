"""From the market's reading to rows: gathering whole rounds, scaling them and screening them."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stream.arrays import Floats, Ints
from stream.market import outliers
from stream.market.bars import Bars, date_of
from stream.market.closures import Closure
from stream.market.columns import positions
from stream.market.levels import Levels
from stream.market.outliers import Outlier
from stream.market.reader import MarketReader, Reading
from stream.market.returns import Returns
from stream.market.rows import Rows
from stream.market.scales import Scales
from stream.market.seasonality import Seasonality
from stream.runtime.row_rules import RowRules

_SHORTEST_HOLE = 5
"""Fewer bars than this without a trade are thin trading."""
_FEWEST_IN_A_HOLE = 3


class RowMaker:
    """Turns one venue's bars into rows, a whole round at a time."""

    reader: MarketReader
    _symbols: tuple[str, ...]
    _made: int | None  # where the rows so far end
    _waiting: Returns | None  # of the round under way
    _closures: list[tuple[int, tuple[Closure, ...]]]  # those in force, and later changes
    _scales: Scales
    _levels: Levels
    _seasonality: Seasonality

    def __init__(self, rules: RowRules) -> None:
        self.reader = MarketReader(rules)
        self._rules, self._is_levels = rules, rules.values == "levels"
        self._symbols, self._made, self._waiting, self._closures = (), None, None, []
        self._scales, self._levels, self._seasonality = Scales(), Levels(), Seasonality()
        self._outliers: list[Outlier] = []

    def push(self, bars: Bars) -> list[Rows]:
        """Read the next bars, and `take` that reading."""
        return self.take(self.reader.read(bars))

    def take(self, reading: Reading) -> list[Rows]:
        """The rows of the rounds that `reading` completes. They follow one another with no gap."""
        length = self._rules.round
        start = reading.start - reading.start % length if self._made is None else self._made
        self._made = end = reading.end - reading.end % length
        self._closures += reading.closures
        returns = self._gather(reading)
        whole = 0 if returns is None else int(returns.times.searchsorted(end))
        self._waiting = returns[whole:] if returns and whole < len(returns.times) else None

        made = []
        for rows in self._scale(returns[:whole], reading.interval) if returns and whole else ():
            made += [Rows.idle(start, rows.start), rows] if start < rows.start else [rows]
            start = rows.end
        return [*made, Rows.idle(start, end)] if start < end else made

    def take_outliers(self, venue: str) -> list[Outlier]:
        """Those of the rows made since this was last called."""
        found, self._outliers = self._outliers, []
        return [replace(outlier, venue=venue) for outlier in found]

    def _gather(self, reading: Reading) -> Returns | None:
        """The returns that were waiting and the new ones, on one list of assets."""
        waiting = self._waiting
        if reading.symbols != self._symbols:
            source, self._symbols = positions(reading.symbols, self._symbols), reading.symbols
            (self._levels if self._is_levels else self._scales).reindex(source)
            waiting = waiting and waiting.reindexed(source)
        if waiting and reading.returns:
            return waiting.followed_by(reading.returns)
        return waiting or reading.returns

    def _scale(self, returns: Returns, interval: int) -> list[Rows]:
        """The rows of whole rounds, cut wherever the set of assets or the closures change."""
        rules = self._rules
        rounds, firsts = np.unique(returns.times // rules.round, return_index=True)
        if self._is_levels:
            readings = np.where(returns.valid, returns.values, np.nan)
            scores, present = self._levels.standardise(
                readings, returns.times, firsts, rules, interval
            )
            returns, scale = replace(returns, values=scores), np.ones(present.shape)
        else:
            scale, present = self._scales.deviations(returns, firsts, rules, interval)

        cuts = {0, len(rounds), *(np.flatnonzero((present[1:] != present[:-1]).any(axis=1)) + 1)}
        cuts.update(rounds.searchsorted([time // rules.round for time, _ in self._closures]))
        edges, made = np.append(firsts, len(returns.times)), []
        for first, last in pairwise(sorted(cuts)):
            start, end = int(rounds[first]) * rules.round, int(rounds[last - 1] + 1) * rules.round
            closures = self._closures_before(start + rules.round)
            if len(columns := present[first].nonzero()[0]):
                part, bars = returns[edges[first] : edges[last]], np.diff(edges[first : last + 1])
                scales = scale[first:last].take(columns, axis=1).repeat(bars, axis=0)
                rows = self._rows(part, columns, scales, interval)
                made.append(replace(rows, start=start, end=end, closures=closures))
            else:
                self.reader.notes["rounds of warm-up"] += int(last - first)
        return made

    def _closures_before(self, time: int) -> tuple[Closure, ...]:
        while len(self._closures) > 1 and self._closures[1][0] < time:
            del self._closures[0]
        return self._closures[0][1] if self._closures and self._closures[0][0] < time else ()

    def _rows(self, part: Returns, columns: Ints, scales: Floats, interval: int) -> Rows:
        symbols = tuple(self._symbols[column] for column in columns.tolist())
        moves = returns = part.values.take(columns, axis=1)
        if part.lengths.max() > 1:
            scales *= np.sqrt(part.lengths)[:, None]
        if self._rules.bounded:
            _allow_for_holes(scales, moves, absent := part.absent.take(columns, axis=1))
        values = moves / scales
        if self._rules.bounded:
            rounds = part.times // self._rules.round
            if wild := list(outliers.screen(values, absent, rounds)):
                returns = np.where(values == moves / scales, moves, values * scales)
                self._name(wild, symbols, part.times, moves, interval)
        self._seasonality.adjust(values, part.slots, part.sessions)
        market = moves.sum(axis=1) / len(columns)
        table = part.times, market, values, returns, interval
        return Rows(symbols, 0, 0, *table, lengths=part.lengths, moves=moves)

    def _name(
        self,
        wild: list[tuple[int, int, float]],
        symbols: tuple[str, ...],
        times: Ints,
        moves: Floats,
        interval: int,
    ) -> None:
        """Name each asset's first in a round, because a bad tick is followed by its own undoing."""
        # A lone jump is common in a price, but it is what a sensor is watched for.
        above, named = 1.0 if self._is_levels else outliers.NEWSWORTHY, set()
        for bar, asset, excess in wild:
            time, move = int(times[bar]), float(moves[bar, asset])  # a level's is in deviations
            if excess > above and (place := (time // self._rules.round, asset)) not in named:
                named.add(place)
                move = round(move if self._is_levels else math.expm1(min(move, 100)), 6)
                date = date_of(time, interval)
                self._outliers.append(Outlier("", time + interval, symbols[asset], move, date))


def _allow_for_holes(scales: Floats, moves: Floats, absent: Ints) -> None:
    """When most assets come back at once, widen their scales in place by the bars they missed."""
    back = (absent >= _SHORTEST_HOLE) & (moves != 0)
    count = back.sum(axis=1)
    if (shared := (count >= _FEWEST_IN_A_HOLE) & (2 * count > moves.shape[1])).any():
        back &= shared[:, None]
        scales[back] *= np.sqrt(absent[back] + 1.0)
