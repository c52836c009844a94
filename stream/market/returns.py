"""From closes to log returns, and which of them count."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.bars import Bars
from stream.market.columns import running_max, spread
from stream.market.holes import catch_up
from stream.market.rules import RowRules
from stream.market.sessions import Calendar

_FROZEN_ASSETS = 10
"""When this many assets print a price and none of them moves, the feed is repeating itself."""
_LONG_AGO = 2**30


@dataclass(frozen=True, slots=True, eq=False)
class Returns:
    """The returns of consecutive bars. The first five are bars × assets, the rest one a bar."""

    values: Floats  # 0 where there is none
    valid: Flags
    listing: Flags  # the first move of a new ticker
    absent: Ints  # the bars that the asset has just missed
    catch_up: Floats  # see `holes.catch_up`
    slots: Ints  # this and `sessions` are `Calendar.follow`'s
    sessions: Ints

    @classmethod
    def plain(cls, values: Floats, valid: Flags) -> Self:
        """Numbers that each belong to their own bar, on a venue without sessions."""
        absent, ones = np.zeros(values.shape, np.int64), np.ones(values.shape)
        no_session = np.full(len(values), -1)
        return cls(values, valid, absent > 0, absent, ones, no_session, no_session)


@dataclass(slots=True, eq=False)
class LastPrices:
    """What earlier bars left of each asset. Halted bars are not counted."""

    price: Floats = field(default_factory=lambda: np.zeros(0))  # a logarithm
    linked: Flags = field(default_factory=lambda: np.zeros(0, bool))  # traded since the last halt
    quiet: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # bars since it moved
    absent: Ints = field(default_factory=lambda: np.zeros(0, np.int64))  # bars since it traded

    def reindex(self, source: Ints) -> None:
        """Take each asset from its column in `source`, where -1 is a newcomer."""
        self.price = spread(self.price, source, np.nan)
        self.linked = spread(self.linked, source, False)
        self.quiet = spread(self.quiet, source, _LONG_AGO)
        self.absent = spread(self.absent, source, _LONG_AGO)

    def returns(
        self, bars: Bars, rules: RowRules, calendar: Calendar, notes: Counter[str]
    ) -> Returns:
        """Take the next bars. What is passed over is counted in `notes`."""
        traded = ~np.isnan(bars.close)
        number = np.arange(1, len(traded) + 1, dtype=np.int32)
        # Row 0 of each running array below is the state that the previous bars left.
        last_trade = running_max(0, traded * number[:, None])
        price = np.concatenate([self.price[None], np.log(bars.close)])
        if not traded.all():
            price = np.take_along_axis(price, last_trade, 0)
        moved = traded & (price[1:] != price[:-1])

        trading = traded.sum(axis=1)
        halted = (trading == 0) | ((trading >= _FROZEN_ASSETS) & ~moved.any(axis=1))
        live = (~halted).nonzero()[0]
        resumes = np.zeros(len(halted), bool)
        slots, sessions = np.full((2, len(halted)), -1)
        resumes[live], slots[live], sessions[live] = calendar.follow(
            bars.start + live * bars.interval, bars.interval
        )
        last_halt = np.maximum.accumulate(np.where(resumes, number - 1, -1))[:, None]
        last_trade[(last_trade == 0) & ~self.linked] = -1
        linked = (last_trade[:-1] > last_halt) & ~halted[:, None]

        clock = (~halted).cumsum(dtype=np.int32)[:, None]
        quiet, self.quiet = _bars_since(moved, self.quiet, clock)
        absent, self.absent = _bars_since(traded, self.absent, clock)
        self.price, self.linked = price[-1].copy(), last_trade[-1] > last_halt[-1]
        valid = linked & (quiet <= rules.silence)

        if halted.any():
            # What comes before a venue's first trade is no halt.
            notes[halt_note(calendar)] += int(np.isfinite(price[1:][halted]).any(axis=1).sum())
        notes["returns dropped after a silence"] += int(np.count_nonzero(moved & linked & ~valid))
        return Returns(
            values=np.where(valid, price[1:] - price[:-1], 0.0),
            valid=valid,
            listing=moved & (quiet > rules.delisted_after(bars.interval)),
            absent=np.where(valid, absent, 0),
            catch_up=catch_up(absent, traded, valid),
            slots=slots,
            sessions=sessions,
        )


def halt_note(calendar: Calendar) -> str:
    """What to call bars without a trade. Only its end tells a closure from a halt."""
    return "bars with the market closed or halted" if calendar.closes else "halted bars"


def _bars_since(happened: Flags, at_start: Ints, clock: np.ndarray) -> tuple[Ints, Ints]:
    """For each asset, the bars since it last `happened`: before each bar, and after the last."""
    last = running_max(-at_start, np.where(happened, clock, -_LONG_AGO))
    return clock - 1 - last[:-1], np.minimum(clock[-1] - last[-1], _LONG_AGO).astype(np.int64)
