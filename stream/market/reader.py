"""The one reading of a venue's bars, from which every signal starts. See docs/market.md.

Each fact is decided at its bar, from that bar and earlier ones. A whole batch is worked as arrays,
by operations that give the same bits however the bars were batched.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.bars import Bars
from stream.market.calendar import Calendar
from stream.market.closures import Closure
from stream.market.columns import positions, running_max, spread
from stream.market.median import MedianMarket
from stream.market.quorum import Quorum
from stream.market.returns import Returns
from stream.market.rules import RowRules
from stream.market.values import PriceIndex
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.times import HOUR, format_duration

FILLED = "repeated prices taken as filled"
PASSED_OVER = "prices passed over, as too few other assets traded"

_LONG_AGO = 2**30
_LONGEST_REPEAT = 5
"""A price may stand for this many bars, or an hour if that is longer, and not count as filled."""


@dataclass(frozen=True, slots=True, eq=False)
class MarketPath:
    """The market over the bars that count."""

    symbols: tuple[str, ...]
    interval: int
    times: Ints  # each bar's close
    elapsed: Ints  # bars of trading time since the bar before
    moves: Floats  # the median log return
    prices: Floats  # each asset's latest log price


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    """All that is known of the time from `start` to `end`. With no bar that counts, it is bare."""

    symbols: tuple[str, ...]
    start: int
    end: int
    interval: int
    returns: Returns | None = None
    path: MarketPath | None = None
    closures: list[tuple[int, tuple[Closure, ...]]] = field(default_factory=list)
    """As in `Timing`."""


class MarketReader:
    notes: Counter[str]
    """What was skipped, and why."""
    asset_notes: dict[str, Counter[str]]
    """The same, by asset."""
    _symbols: tuple[str, ...]
    _interval: int | None
    _end: int | None
    _index: PriceIndex
    _quorum: Quorum
    _calendar: Calendar
    _median: MedianMarket
    _latest: Floats  # each asset's latest log price
    _counted: Floats  # the same, at the latest bar that counted
    _deferred: Floats  # its return over the days off since the latest row
    _quiet: Ints  # the bars that have counted since it moved, or was listed

    def __init__(self, rules: RowRules) -> None:
        self._rules = rules
        self.notes, self.asset_notes = Counter(), {}
        self._symbols, self._interval, self._end = (), None, None
        self._index, self._quorum = PriceIndex(), Quorum()
        self._calendar, self._median = Calendar(), MedianMarket()
        self._latest = self._counted = self._deferred = np.zeros(0)
        self._quiet = np.zeros(0, np.int64)

    @property
    def due(self) -> int | None:
        """By when a bar will have ended the round under way, if a closure may delay that."""
        return self._interval and self._calendar.due(self._interval, self._rules.round)

    def check(self, bars: Bars) -> None:
        """Raise `MessageError` if `bars` cannot follow the ones before."""
        if self._rules.round % bars.interval:
            raise MessageError(
                f"a round of {format_duration(self._rules.round)} is not a whole number of "
                f"{format_duration(bars.interval)} bars"
            )
        if self._interval not in (None, bars.interval):
            raise MessageError(
                f"the bars are {format_duration(bars.interval)} long, and this venue's are "
                f"{format_duration(self._interval or 0)}"
            )
        if bars.symbols != self._symbols and len(self._with_recent(bars)) > MAX_ASSETS:
            raise MessageError(f"the venue would pass the limit of {MAX_ASSETS:,} assets")

    def read(self, bars: Bars) -> Reading:
        """Take the next bars. Those that were seen before are ignored."""
        start = bars.start if self._end is None else self._end
        self._interval, self._end = bars.interval, max(start, bars.end)
        bars = self._index.prices(bars.between(start, bars.end), self._rules.values)
        return self.read_prices(bars, start, self._end)

    def read_prices(self, bars: Bars, start: int, end: int) -> Reading:
        """`read`, for bars that are new and hold prices or levels."""
        if bars.close.size:
            close = self._align(bars)
            printed = ~np.isnan(close)
            times = np.arange(bars.start, bars.end, bars.interval)
            if not (given := np.asarray(printed.any(axis=1))).all():
                close, printed, times = close[given], printed[given], times[given]
            if len(times):
                follow = self._levels if self._rules.values == "levels" else self._prices
                facts = follow(close, printed, times, bars.interval)
                return Reading(self._symbols, start, end, bars.interval, *facts)
        return Reading(self._symbols, start, end, bars.interval)

    def _with_recent(self, bars: Bars) -> set[str]:
        recent = self._quiet <= self._rules.delisted_after(bars.interval)
        return {*bars.symbols, *(s for s, keep in zip(self._symbols, recent, strict=True) if keep)}

    def _align(self, bars: Bars) -> Floats:
        """The closes on one sorted list of all assets so far."""
        if bars.symbols == self._symbols:
            return bars.close
        everyone = {*self._symbols, *bars.symbols}
        symbols = tuple(sorted(self._with_recent(bars) if len(everyone) > MAX_ASSETS else everyone))
        if symbols != self._symbols:
            source, self._symbols = positions(symbols, self._symbols), symbols
            self._latest = spread(self._latest, source, np.nan)
            self._counted = spread(self._counted, source, np.nan)
            self._deferred = spread(self._deferred, source, 0.0)
            self._quiet = spread(self._quiet, source, _LONG_AGO)
            self._median.reindex(source)
        return spread(bars.close, positions(symbols, bars.symbols), np.nan)

    def _levels(self, close: Floats, printed: Flags, times: Ints, interval: int) -> tuple[Returns]:
        self._quiet_before(printed)
        return (Returns.plain(close, printed, times, interval),)

    def _prices(
        self, close: Floats, printed: Flags, times: Ints, interval: int
    ) -> tuple[Returns | None, MarketPath | None, list[tuple[int, tuple[Closure, ...]]]]:
        prices, counts = self._bars_that_count(np.log(close), printed, times)
        if not counts.all():
            prices, printed, times = prices[counts], printed[counts], times[counts]
        if not len(times):
            return None, None, []
        timing = self._calendar.follow(times, printed.sum(axis=1), interval)
        if halted := int(timing.lengths.sum()) - len(times):
            self.notes["halted bars"] += halted

        before, self._counted = np.vstack([self._counted, prices[:-1]]), prices[-1].copy()
        returns = prices - before
        moved = abs(returns) > 0
        quiet = self._quiet_before(moved | (np.isnan(before) & ~np.isnan(prices)))
        listing = (quiet > self._rules.delisted_after(interval)) & (moved | np.isnan(before))
        listing &= ~np.isnan(prices)
        longest = max(_LONGEST_REPEAT, HOUR // interval)
        self._note_filled(printed & ~moved & ~listing, quiet, longest)

        # A price that stood from the start until now may have been filled backwards.
        absent, recent, valid = quiet.copy(), quiet < longest, quiet <= self._rules.silence
        for asset in np.flatnonzero(np.isinf(self._median.ticks)).tolist():
            first = int(moved[:, asset].argmax()) if moved[:, asset].any() else len(moved)
            absent[: first + 1, asset], recent[: first + 1, asset] = 0, False
            if first < len(moved) and quiet[first, asset] >= _LONGEST_REPEAT:
                listing[first, asset], valid[first, asset] = True, False
        moves = self._median.moves(returns, moved, absent, recent)
        path = MarketPath(self._symbols, interval, times + interval, timing.elapsed, moves, prices)

        self.notes["returns dropped after a silence"] += int(np.count_nonzero(moved & ~valid))
        facts = times, timing.lengths, timing.spacing, timing.slots, timing.sessions
        rows = Returns(np.where(valid, returns, 0.0), valid, listing, absent * valid, *facts)
        return self._without_days_off(rows, timing.days_off), path, timing.closures

    def _bars_that_count(self, logs: Floats, printed: Flags, times: Ints) -> tuple[Floats, Flags]:
        """Each asset's latest log price at each bar, and whether that bar speaks for the market."""
        prices = np.vstack([self._latest, logs])
        if not printed.all():
            number = np.arange(1, len(prices), dtype=np.int32)[:, None]
            prices = np.take_along_axis(prices, running_max(0, printed * number), 0)
        self._latest = prices[-1].copy()
        moved = abs(prices[1:] - prices[:-1]) > 0
        movers, listed = moved.sum(axis=1), (printed & np.isnan(prices[:-1])).sum(axis=1)
        counts = self._quorum.met(times, movers, listed)
        if not counts.all():
            self.notes["bars of repeated prices taken as filled"] += int(
                (~counts[movers == 0]).sum()
            )
            self._note(PASSED_OVER, moved[~counts].sum(axis=0))
        return prices[1:], counts

    def _quiet_before(self, happened: Flags) -> Ints:
        """For each bar and asset, the bars since it last `happened`."""
        clock = np.arange(1, len(happened) + 1, dtype=np.int32)[:, None]
        last = running_max(-self._quiet, np.where(happened, clock, -_LONG_AGO))
        self._quiet = np.minimum(clock[-1] - last[-1], _LONG_AGO).astype(np.int64)
        return np.asarray(clock - 1 - last[:-1])

    def _without_days_off(self, returns: Returns, off: Flags) -> Returns:
        """What moves while other assets are closed goes into the next row."""
        if not (off.any() or self._deferred.any()):
            return returns
        for bar, is_off in enumerate(off.tolist()):
            returns.values[bar] += self._deferred
            self._deferred = returns.values[bar] * is_off
        self.notes["days off for some assets, joined to the next"] += int(off.sum())
        return returns[~off]

    def _note_filled(self, repeats: Flags, quiet: Ints, longest: int) -> None:
        """A run of repeats counts from its start, once it is too long to be real."""
        if (filled := repeats & (quiet >= longest)).any():
            self._note(FILLED, filled.sum(axis=0) + longest * (repeats & (quiet == longest)).sum(0))

    def _note(self, phrase: str, counts: Ints) -> None:
        for asset in np.flatnonzero(counts).tolist():
            noted = self.asset_notes.setdefault(phrase, Counter())
            if len(noted) < MAX_ASSETS or self._symbols[asset] in noted:
                noted[self._symbols[asset]] += int(counts[asset])
