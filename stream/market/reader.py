"""The one reading of a venue's bars, from which every signal starts. See docs/market.md.

Each fact is decided at its bar, from that bar and earlier ones. A whole batch is worked as arrays,
by operations that give the same bits however the bars were batched.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.bars import Bars
from stream.market.calendar import Calendar, Timing
from stream.market.closures import Closure
from stream.market.columns import positions, spread
from stream.market.median import MedianMarket
from stream.market.prices import Prices
from stream.market.quorum import Quorum
from stream.market.returns import Returns
from stream.market.values import PriceIndex
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.row_rules import MIN_WARMUP_BARS, RowRules
from stream.runtime.times import DAY, HOUR, format_duration

FILLED = "repeated prices taken as filled"
PASSED_OVER = "prices passed over, as too few other assets traded"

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
    _bars: int  # that have counted
    _index: PriceIndex
    _quorum: Quorum
    _calendar: Calendar
    _median: MedianMarket
    _prices: Prices
    _deferred: Floats  # each asset's return over the days off since the latest row

    def __init__(self, rules: RowRules) -> None:
        self._rules = rules
        self.notes, self.asset_notes = Counter(), {}
        self._symbols, self._interval, self._end = (), None, None
        self._bars, self._index, self._quorum = 0, PriceIndex(), Quorum()
        self._calendar, self._median = Calendar(), MedianMarket()
        self._prices, self._deferred = Prices(), np.zeros(0)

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
        close = self._align(bars) if bars.close.size else np.empty((0, 0))
        reading = Reading(self._symbols, start, end, bars.interval)
        printed = ~np.isnan(close)
        if not len(given := np.flatnonzero(printed.any(axis=1))):
            return reading
        if len(given) < len(close):
            close, printed = close[given], printed[given]
        times = bars.start + given * bars.interval
        if self._rules.values != "levels":
            return self._follow(reading, close, printed, times)
        self._prices.quiet_before(printed)
        return replace(reading, returns=Returns.plain(close, printed, times, bars.interval))

    def _with_recent(self, bars: Bars) -> set[str]:
        recent = self._prices.quiet <= self._rules.delisted_after(bars.interval)
        return {*bars.symbols, *(s for s, keep in zip(self._symbols, recent, strict=True) if keep)}

    def _align(self, bars: Bars) -> Floats:
        """The closes on one sorted list of all assets so far."""
        if bars.symbols == self._symbols:
            return bars.close
        everyone = {*self._symbols, *bars.symbols}
        symbols = tuple(sorted(self._with_recent(bars) if len(everyone) > MAX_ASSETS else everyone))
        if symbols != self._symbols:
            source, self._symbols = positions(symbols, self._symbols), symbols
            self._deferred = spread(self._deferred, source, 0.0)
            self._prices.reindex(source)
            self._median.reindex(source)
        return spread(bars.close, positions(symbols, bars.symbols), np.nan)

    def _follow(self, reading: Reading, close: Floats, printed: Flags, times: Ints) -> Reading:
        prices, moved, first = self._prices.carry(close, printed)
        counts = self._quorum.met(times, moved.sum(axis=1), first.sum(axis=1))
        if not counts.all():
            self._note_passed_over(moved[~counts])
            prices, printed, times = prices[counts], printed[counts], times[counts]
        if not len(times):
            return reading
        interval, symbols = reading.interval, reading.symbols
        timing = self._calendar.follow(times, printed.sum(axis=1), interval)
        self._note_gaps(timing, interval)

        returns, first = self._prices.returns(prices)
        moved, longest = abs(returns) > 0, max(_LONGEST_REPEAT, HOUR // interval)
        absent = self._prices.quiet_before(moved | first)
        valid, trading = absent <= self._rules.silence, moved | (absent < longest)
        listing = (moved | first) & (absent > self._rules.delisted_after(interval))
        self._note_filled(printed & ~(moved | first), absent, longest)
        # An asset begins with its first move, since the prices before may be filled backwards.
        if (new := np.isnan(self._median.anchors)).any():
            unmoved = new & (moved.cumsum(axis=0, dtype=np.int32) == moved)
            was_filled = unmoved & moved & (absent >= _LONGEST_REPEAT)
            listing, valid = listing | was_filled, valid & ~was_filled
            absent, trading = absent * ~unmoved, moved | (trading & ~unmoved)
        self.notes["returns dropped after a silence"] += int(np.count_nonzero(moved & ~valid))

        moves = self._median.moves(returns, moved, absent, trading)
        path = MarketPath(symbols, interval, times + interval, timing.elapsed, moves, prices)
        by_bar = times, timing.lengths, timing.spacing, timing.slots, timing.sessions
        rows = Returns(np.where(valid, returns, 0.0), valid, listing, absent * valid, *by_bar)
        rows = self._without_days_off(rows, timing.days_off)
        return replace(reading, returns=rows, path=path, closures=timing.closures)

    def _without_days_off(self, returns: Returns, off: Flags) -> Returns:
        """What moves while other assets are closed goes into the next row."""
        if not (off.any() or self._deferred.any()):
            return returns
        for bar, is_off in enumerate(off.tolist()):
            returns.values[bar] += self._deferred
            self._deferred = returns.values[bar] * is_off
        self.notes["days off for some assets, joined to the next"] += int(off.sum())
        return returns[~off]

    def _note_passed_over(self, moved: Flags) -> None:
        self.notes["bars of repeated prices taken as filled"] += int((~moved.any(axis=1)).sum())
        self._note(PASSED_OVER, moved.sum(axis=0))

    def _note_gaps(self, timing: Timing, interval: int) -> None:
        # The first weekends and month ends are not yet known for closures, and make no rows.
        first = max(MIN_WARMUP_BARS - self._bars, 0) if interval >= DAY else 0
        self._bars += len(timing.lengths)
        lengths, elapsed = timing.lengths[first:], timing.elapsed[first:]
        if (bars := int(lengths.sum())) > len(lengths):
            trading = int(elapsed.sum())
            self.notes["halted bars"] += bars - trading
            self.notes["absent bars, whose move is in the next"] += trading - len(lengths)

    def _note_filled(self, repeats: Flags, quiet: Ints, longest: int) -> None:
        """A run of repeats counts from its start, once it is too long to be real."""
        if (filled := repeats & (quiet >= longest)).any():
            self._note(FILLED, filled.sum(axis=0) + longest * (repeats & (quiet == longest)).sum(0))

    def _note(self, phrase: str, counts: Ints) -> None:
        for asset in np.flatnonzero(counts).tolist():
            noted = self.asset_notes.setdefault(phrase, Counter())
            if len(noted) < MAX_ASSETS or self._symbols[asset] in noted:
                noted[self._symbols[asset]] += int(counts[asset])
