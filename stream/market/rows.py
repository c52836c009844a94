"""From bars to rows: log returns, divided by a slow scale that was known before their round.

The work is done on whole rounds, many at a time, by operations that give the same bits however
the bars were batched and whichever assets appear later.
"""

import math
from collections import Counter
from dataclasses import asdict, dataclass, replace
from itertools import compress, pairwise
from typing import Self

import numpy as np

from stream.arrays import Flags, Floats, Ints, State
from stream.market.bars import Bars
from stream.market.columns import positions as positions
from stream.market.columns import running_max, spread
from stream.market.holes import catch_up
from stream.market.sessions import Calendar, Rhythm
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.times import DAY, MINUTE, format_duration
from stream.signals import outliers

MIN_WARMUP_BARS = 24
MIN_HALF_LIFE_BARS = 168
_MIN_RETURNS = 12
_FROZEN_ASSETS = 10
"""When this many assets print a price and none of them moves, the feed is repeating itself."""
_LOUDEST_ROUND = 100
"""A round may always double a scale's variance, and count for this many ordinary rounds."""
_NEVER = -(2**30)

# What is kept about each asset, and its value for a newcomer.
_FRESH = {
    "price": np.nan,  # the last log price
    "linked": False,  # whether it has traded since the last halt
    "quiet": -_NEVER,  # bars since the price moved, halts aside
    "absent": -_NEVER,  # bars since it traded, halts aside
    "listed": 0,  # when its warm-up began
    "squares": 0.0,  # the discounted sum of squared returns
    "weight": 0.0,  # the discounted count of returns
}


@dataclass(frozen=True, slots=True)
class RowRules:
    """How bars become rows. `silence` is in bars, the rest in milliseconds."""

    round: int = 15 * MINUTE
    warmup: int = DAY
    half_life: int = 7 * DAY
    silence: int = 60
    bounded: bool = False
    """Whether to bound a return that is one asset's alone, and shrink a shared catch-up."""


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
        return replace(self.select(part), start=start, end=end)

    def select(self, part: slice | Flags) -> Self:
        returns = None if self.returns is None else self.returns[part]
        columns = self.times[part], self.market[part], self.values[part], returns
        return type(self)(self.symbols, self.start, self.end, *columns)


class RowMaker:
    """Turns one venue's bars into rows, a whole round at a time."""

    def __init__(self, rules: RowRules) -> None:
        self.notes: Counter[str] = Counter()
        self._rules = rules
        self._outliers: list[tuple[int, str, float]] = []
        self._assets = {name: np.full(0, value) for name, value in _FRESH.items()}
        self._calendar, self._rhythm = Calendar(), Rhythm()
        self._empty = 0  # rounds since the last return
        self._open: Bars | None = None  # the bars of the round under way, over every asset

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
        bars = bars.between(self._open.end, bars.end)
        if not bars.symbols:
            return self._halt(self._open, bars.end)
        rows = self._halt(self._open, bars.start)
        return rows + self._extend(*self._align(self._open, bars))

    def take_outliers(self, venue: str) -> list[outliers.Outlier]:
        """Those of the rows made since this was last called."""
        found, self._outliers = self._outliers, []
        return [outliers.Outlier(venue, *outlier) for outlier in found]

    def snapshot(self) -> State:
        bars = self._open
        return {
            "assets": self._assets,
            "notes": dict(self.notes),
            "calendar": asdict(self._calendar),
            "empty": self._empty,
            "rhythm": self._rhythm.snapshot(),
            "open": bars and [list(bars.symbols), bars.start, bars.interval, bars.close],
        }

    def restore(self, state: State) -> None:
        self._assets, self.notes = state["assets"], Counter(state["notes"])
        self._assets = {"absent": np.zeros(len(self._assets["price"]), np.int64), **self._assets}
        if state["open"]:
            symbols, *rest = state["open"]
            self._open = Bars(tuple(symbols), *rest)
            self._calendar.last = self._open.start - self._open.interval
        if "calendar" in state:
            self._calendar = Calendar(**state["calendar"])
            self._rhythm.restore(state["rhythm"])
            self._empty = state["empty"]

    def _warmup(self, interval: int) -> int:
        return max(self._rules.warmup, MIN_WARMUP_BARS * interval)

    def _decay(self, interval: int) -> float:
        half_life = max(self._rules.half_life, MIN_HALF_LIFE_BARS * interval)
        return float(0.5 ** (self._rules.round / half_life))

    def _ageing(self, rounds: int) -> int:
        """How many of the next empty rounds age the scales. Only a gap's first day does."""
        left = max(DAY // self._rules.round, 1) - self._empty
        self._empty += rounds
        return max(min(rounds, left), 0)

    def _lapse(self, interval: int) -> int:
        """The silence, in bars, after which a ticker is taken for a new listing."""
        return max(self._warmup(interval) // interval, self._rules.silence)

    def _recent(self, held: Bars) -> list[str]:
        recent = self._assets["quiet"] <= self._lapse(held.interval)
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
        self._assets = {n: spread(v, old, _FRESH[n]) for n, v in self._assets.items()}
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
                decay = self._decay(step)
                for _ in range(self._ageing((resume - boundary) // self._rules.round)):
                    self._assets.update({n: self._assets[n] * decay for n in ("squares", "weight")})
                self.notes["halted bars"] += (resume - boundary) // step * bool(width)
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
        if whole.interval == DAY:
            days = np.arange(whole.start, whole.end, DAY)
            off = self._calendar.days_off(days, np.isfinite(whole.close).sum(axis=1))
            whole = replace(whole, close=np.where(off[:, None], np.nan, whole.close))
        returns, valid, listing, kinds, divisor = self._returns(whole)
        results = self._scale(whole, returns, valid, listing, divisor)
        for rows in results:
            self._rhythm.level(rows.values, *kinds[:, (rows.times - whole.start) // whole.interval])
        return results

    def _returns(self, bars: Bars) -> tuple[Floats, Flags, Flags, Ints, Floats]:
        """Each bar's log returns, which count, new tickers, kind and session, and `catch_up`."""
        assets = self._assets
        traded = ~np.isnan(bars.close)
        number = np.arange(1, len(traded) + 1, dtype=np.int32)
        # Row 0 of each running array below is the state that the previous bars left.
        last_trade = running_max(0, traded * number[:, None])
        price = np.concatenate([assets["price"][None], np.log(bars.close)])
        if not traded.all():
            price = np.take_along_axis(price, last_trade, 0)
        moved = traded & (price[1:] != price[:-1])

        trading = traded.sum(axis=1)
        halted = (trading == 0) | ((trading >= _FROZEN_ASSETS) & ~moved.any(axis=1))
        live = (~halted).nonzero()[0]
        resumes, kinds = np.zeros(len(halted), bool), np.full((2, len(halted)), -1)
        resumes[live], kinds[0, live], kinds[1, live] = self._calendar.follow(
            bars.start + live * bars.interval, bars.interval
        )
        last_halt = np.maximum.accumulate(np.where(resumes, number - 1, -1))[:, None]
        last_trade[(last_trade == 0) & ~assets["linked"]] = -1
        linked = (last_trade[:-1] > last_halt) & ~halted[:, None]

        clock = (~halted).cumsum(dtype=np.int32)[:, None]
        last_move = running_max(-assets["quiet"], np.where(moved, clock, _NEVER))
        quiet = clock - 1 - last_move[:-1]
        valid = linked & (quiet <= self._rules.silence)
        seen = running_max(-assets["absent"], np.where(traded, clock, _NEVER))
        divisor = catch_up(clock - 1 - seen[:-1], traded, valid)

        assets["absent"] = np.minimum(clock[-1] - seen[-1], -_NEVER).astype(np.int64)
        assets["price"] = price[-1].copy()
        assets["linked"] = last_trade[-1] > last_halt[-1]
        assets["quiet"] = np.minimum(clock[-1] - last_move[-1], -_NEVER).astype(np.int64)
        if halted.any():
            # What comes before a venue's first trade is no halt.
            self.notes["halted bars"] += int(np.isfinite(price[1:][halted]).any(axis=1).sum())
        dropped = moved & linked & ~valid
        self.notes["returns dropped after a silence"] += int(np.count_nonzero(dropped))
        listing = moved & (quiet > self._lapse(bars.interval))
        return np.where(valid, price[1:] - price[:-1], 0.0), valid, listing, kinds, divisor

    def _scale(
        self, bars: Bars, returns: Floats, valid: Flags, listing: Flags, divisor: Floats
    ) -> list[Rows]:
        length = self._rules.round
        shape: tuple[int, ...] = (-1, length // bars.interval, len(bars.symbols))
        returns, divisor = returns.reshape(shape), divisor.reshape(shape)
        valid, listing = valid.reshape(shape), listing.reshape(shape)
        times = np.arange(bars.start, bars.end, bars.interval).reshape(shape[:2])
        scale, present = self._deviations(bars.interval, times, returns, valid, listing)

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
            raw = returns[first:last].take(columns, axis=2)
            values = raw / scale[first:last, None, columns]
            symbols = tuple(compress(bars.symbols, present[first].tolist()))
            market = raw.sum(axis=2)[kept] / len(columns)
            if self._rules.bounded:
                free = values / divisor[first:last].take(columns, axis=2)
                values = self._bound(symbols, times[first:last] + bars.interval, raw, free)
                raw = raw * np.divide(values, free, out=np.ones(raw.shape), where=values != free)
            table = times[first:last][kept], market, values[kept], raw[kept]
            results.append(Rows(symbols, start, end, *table))
        return results

    def _bound(self, symbols: tuple[str, ...], closes: Ints, raw: Floats, values: Floats) -> Floats:
        limit = outliers.bounds(values)
        for number, bar, asset in outliers.named(values, limit):
            move = round(math.expm1(min(raw[number, bar, asset], 100)), 6)
            self._outliers.append((int(closes[number, bar]), symbols[asset], move))
        return values.clip(-limit, limit)

    def _deviations(
        self, interval: int, times: Ints, returns: Floats, valid: Flags, listing: Flags
    ) -> tuple[Floats, Flags]:
        """For each round and asset: its deviation before the round, and whether it takes part."""
        decay, counts = self._decay(interval), valid.sum(axis=1)
        busy = np.asarray(counts.any(axis=1)).tolist()
        added = np.array([np.square(returns).sum(axis=1), counts]).swapaxes(0, 1)
        before, listed = np.empty(added.shape), np.empty(counts.shape, np.int64)
        sums = np.array([self._assets["squares"], self._assets["weight"]])
        listed[:] = since = self._assets["listed"]
        for i, has_listing in enumerate(np.asarray(listing.any(axis=(1, 2))).tolist()):
            if has_listing:
                new = listing[i].any(axis=0)
                sums[:, new] = 0.0
                listed[i:] = since = np.where(new, times[i, listing[i].argmax(axis=0)], since)
            before[i] = sums
            if (added[i, 0] > sums[0]).any():
                added[i, 0] = np.minimum(added[i, 0], _most_squares(sums, counts[i]))
                if self._rules.bounded:
                    added[i, 0] = np.minimum(added[i, 0], outliers.most_squares(added[i, 0]))
            if busy[i]:
                self._empty = 0
            if busy[i] or self._ageing(1):
                sums = sums * decay + added[i]
        self._assets.update(squares=sums[0], weight=sums[1], listed=since)

        squares, weight = before[:, 0], before[:, 1]
        warm = times[:, :1] - listed >= self._warmup(interval)
        present = warm & (counts > 0) & (weight >= _MIN_RETURNS) & (squares > 0)
        return np.sqrt(squares / np.maximum(weight, _MIN_RETURNS)), present


def _most_squares(sums: Floats, counts: Ints) -> Floats:
    """What a round may add to each scale. One 99% fall would otherwise mute an asset for months."""
    squares, weight = sums
    known = (weight >= _MIN_RETURNS) & (squares > 0)
    share = _LOUDEST_ROUND * counts / np.maximum(weight, _MIN_RETURNS)
    return np.where(known, squares * np.maximum(share, 1), np.inf)
