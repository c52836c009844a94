"""From bars to rows: log returns, divided by a slow scale that was known before their round.

`returns.py` takes the differences and `scales.py` keeps the scales; this file gathers bars into
rounds and joins the two. The work is done on whole rounds, many at a time, by operations that
give the same bits however the bars were batched and whichever assets appear later.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Self

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.bars import Bars
from stream.market.columns import positions as positions
from stream.market.columns import spread
from stream.market.levels import Levels
from stream.market.returns import LastPrices, Returns, halt_note
from stream.market.rules import MIN_WARMUP_BARS as MIN_WARMUP_BARS
from stream.market.rules import RowRules as RowRules
from stream.market.scales import Scales
from stream.market.sessions import Calendar, Seasonality
from stream.market.values import PriceIndex
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.times import DAY, format_duration
from stream.signals import outliers


@dataclass(frozen=True, slots=True, eq=False)
class Rows:
    """All the rows that a venue has from `start` to `end`, over one set of assets.

    `times` holds each row's open time, and `market` its mean return before scaling. `returns`
    are `values` before scaling, wild ones bounded; a producer of format 1 need not send them.
    """

    symbols: tuple[str, ...]
    start: int
    end: int
    times: Ints
    market: Floats
    values: Floats
    returns: Floats | None = None

    @classmethod
    def idle(cls, start: int, end: int) -> Self:
        return cls((), start, end, np.empty(0, np.int64), np.empty(0), np.empty((0, 0)))

    def between(self, start: int, end: int) -> Self:
        start, end = max(start, self.start), min(end, self.end)
        part = slice(*self.times.searchsorted([start, end]))
        return self._cut(part, start, end)

    def select(self, part: slice | Flags) -> Self:
        return self._cut(part, self.start, self.end)

    def _cut(self, part: slice | Flags, start: int, end: int) -> Self:
        returns = None if self.returns is None else self.returns[part]
        columns = self.times[part], self.market[part], self.values[part], returns
        return type(self)(self.symbols, start, end, *columns)

    def followed_by(self, later: Self) -> Self:
        """These rows and later ones of the same assets."""
        returns = None
        if self.returns is not None and later.returns is not None:
            returns = np.vstack([self.returns, later.returns])
        times, market = np.append(self.times, later.times), np.append(self.market, later.market)
        columns = times, market, np.vstack([self.values, later.values]), returns
        return type(self)(self.symbols, self.start, later.end, *columns)

    def by_round(self, length: int) -> Iterator[Self]:
        """The rows of each round that has any, spanning that whole round."""
        starts = self.times - self.times % length
        cuts = (np.flatnonzero(np.diff(starts)) + 1).tolist()
        for first, last in pairwise([0, *cuts, len(starts)] if len(starts) else []):
            start = int(starts[first])
            yield self._cut(slice(first, last), start, start + length)


class RowMaker:
    """Turns one venue's bars into rows, a whole round at a time."""

    notes: Counter[str]
    _prices: LastPrices
    _scales: Scales
    _index: PriceIndex
    _levels: Levels
    _calendar: Calendar
    _seasonality: Seasonality
    _open: Bars | None  # the bars of the round under way, over every asset

    def __init__(self, rules: RowRules) -> None:
        self.notes = Counter()
        self._rules, self._is_levels = rules, rules.values == "levels"
        self._outliers: list[tuple[int, str, float]] = []
        self._prices, self._scales = LastPrices(), Scales()
        self._index, self._levels = PriceIndex(), Levels()
        self._calendar, self._seasonality = Calendar(), Seasonality()
        self._open = None

    def check(self, bars: Bars) -> None:
        """Raise `MessageError` if `bars` cannot follow the ones before."""
        if self._rules.round % bars.interval:
            raise MessageError(
                f"a round of {format_duration(self._rules.round)} is not a whole number of "
                f"{format_duration(bars.interval)} bars"
            )
        held = self._open
        if held is None:
            return
        if bars.interval != held.interval:
            raise MessageError(
                f"the bars are {format_duration(bars.interval)} long, and this venue's are "
                f"{format_duration(held.interval)}"
            )
        if bars.symbols != held.symbols and len({*self._recent(held), *bars.symbols}) > MAX_ASSETS:
            raise MessageError(f"the venue would pass the limit of {MAX_ASSETS:,} assets")

    def push(self, bars: Bars) -> list[Rows]:
        """Take the next bars, and return the rows of the rounds that they complete.

        The results follow one another with no gap. Bars that were seen before are ignored.
        """
        if self._open is None:
            start = bars.start - bars.start % self._rules.round
            self._open = Bars.idle(start, start, bars.interval)
        bars = self._index.prices(bars.between(self._open.end, bars.end), self._rules.values)
        if not bars.symbols:
            return self._halt(self._open, bars.end)
        rows = self._halt(self._open, bars.start)
        return rows + self._extend(*self._align(self._open, bars))

    def take_outliers(self, venue: str) -> list[outliers.Outlier]:
        """Those of the rows made since this was last called."""
        found, self._outliers = self._outliers, []
        return [outliers.Outlier(venue, *outlier) for outlier in found]

    def _recent(self, held: Bars) -> list[str]:
        quiet = self._levels.quiet if self._is_levels else self._prices.quiet
        recent = quiet <= self._rules.delisted_after(held.interval)
        recent |= ~np.isnan(held.close).all(axis=0)
        return [symbol for symbol, keep in zip(held.symbols, recent, strict=True) if keep]

    def _align(self, held: Bars, bars: Bars) -> tuple[Bars, Floats]:
        """Put the held bars and the new closes on one sorted list of assets."""
        if bars.symbols == held.symbols:
            return held, bars.close
        everyone = {*held.symbols, *bars.symbols}
        if len(everyone) > MAX_ASSETS:
            everyone = {*self._recent(held), *bars.symbols}
        symbols = tuple(sorted(everyone))
        old, new = positions(symbols, held.symbols), positions(symbols, bars.symbols)
        self._prices.reindex(old)
        self._scales.reindex(old)
        if self._is_levels:
            self._levels.reindex(old)
        held = Bars(symbols, held.start, held.interval, spread(held.close, old, np.nan))
        return held, spread(bars.close, new, np.nan)

    def _halt(self, held: Bars, until: int) -> list[Rows]:
        """Pass over a stretch without trades, in time that does not grow with its length."""
        if until <= held.end:
            return []
        step, width = held.interval, len(held.symbols)
        boundary = min(until, held.end + -held.end % self._rules.round)
        rows = self._extend(held, np.full(((boundary - held.end) // step, width), np.nan))
        if until > boundary:
            resume = until - until % self._rules.round
            if resume > boundary:
                rows.append(Rows.idle(boundary, resume))
                self._scales.skip((resume - boundary) // self._rules.round, self._rules, step)
                self.notes[halt_note(self._calendar)] += (resume - boundary) // step * bool(width)
            close = np.full(((until - resume) // step, width), np.nan)
            self._open = Bars(held.symbols, resume, step, close)
        return rows

    def _extend(self, held: Bars, close: Floats) -> list[Rows]:
        bars = Bars(held.symbols, held.start, held.interval, np.concatenate([held.close, close]))
        boundary = bars.end - bars.end % self._rules.round
        self._open = bars.between(boundary, bars.end)
        if boundary == bars.start:
            return []
        if not bars.symbols:
            return [Rows.idle(bars.start, boundary)]
        whole = bars.between(bars.start, boundary)
        opens = np.arange(whole.start, whole.end, whole.interval)
        times = opens.reshape(-1, self._rules.round // whole.interval)
        if self._is_levels:
            readings = whole.close.reshape(*times.shape, -1)
            scores, present = self._levels.standardise(readings, times, self._rules, whole.interval)
            plain = Returns.plain(scores.reshape(whole.close.shape), ~np.isnan(whole.close))
            return self._scale(whole, times, plain, np.ones(present.shape), present)
        if whole.interval == DAY:
            off = self._calendar.days_off(opens, np.isfinite(whole.close).sum(axis=1))
            whole = replace(whole, close=np.where(off[:, None], np.nan, whole.close))
        returns = self._prices.returns(whole, self._rules, self._calendar, self.notes)
        scale, present = self._scales.deviations(returns, times, self._rules, whole.interval)
        results = self._scale(whole, times, returns, scale, present)
        for rows in results:
            bar = (rows.times - whole.start) // whole.interval
            self._seasonality.adjust(rows.values, returns.slots[bar], returns.sessions[bar])
        return results

    def _scale(
        self, bars: Bars, times: Ints, returns: Returns, scale: Floats, present: Flags
    ) -> list[Rows]:
        """The rows of whole rounds, cut wherever the set of assets changes."""
        length, shape = self._rules.round, (*times.shape, -1)
        unscaled, valid = returns.values.reshape(shape), returns.valid.reshape(shape)
        divisor, absent = returns.catch_up.reshape(shape), returns.absent.reshape(shape)

        changes = (present[1:] != present[:-1]).any(axis=1).nonzero()[0] + 1
        results = []
        for first, last in pairwise([0, *changes.tolist(), len(times)]):
            start, end = bars.start + first * length, bars.start + last * length
            columns = present[first].nonzero()[0]
            kept = np.asarray(valid[first:last].any(axis=2))
            if not len(columns):
                self.notes["rounds of warm-up"] += int(kept.any(axis=1).sum())
                results.append(Rows.idle(start, end))
                continue
            raw = unscaled[first:last].take(columns, axis=2)
            values = raw / scale[first:last, None, columns]
            symbols = tuple(compress(bars.symbols, present[first].tolist()))
            market = raw.sum(axis=2)[kept] / len(columns)
            if self._rules.bounded:
                spans = divisor[first:last].take(columns, axis=2)
                free = values / spans
                values, excess = outliers.screen(free, absent[first:last].take(columns, axis=2))
                self._name(symbols, times[first:last] + bars.interval, raw, excess)
                raw = np.where(
                    values == free, raw, values * spans * scale[first:last, None, columns]
                )
            table = times[first:last][kept], market, values[kept], raw[kept]
            results.append(Rows(symbols, start, end, *table))
        return results

    def _name(self, symbols: tuple[str, ...], closes: Ints, raw: Floats, excess: Floats) -> None:
        # A lone jump is common in a price, but it is what a sensor is watched for.
        above = 1.0 if self._is_levels else outliers.NEWSWORTHY
        for number, bar, asset in outliers.named(excess, above):
            move = float(raw[number, bar, asset])  # a level's is in deviations
            move = round(move if self._is_levels else math.expm1(min(move, 100)), 6)
            self._outliers.append((int(closes[number, bar]), symbols[asset], move))
