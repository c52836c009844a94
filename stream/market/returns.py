"""The returns of the bars that count, with what the market's reader has decided of each."""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from stream.arrays import Flags, Floats, Ints
from stream.market.columns import spread
from stream.market.seasonality import NO_SLOT


@dataclass(frozen=True, slots=True, eq=False)
class Returns:
    """The first four are bars × assets. The rest have a number a bar, as `Timing` defines them."""

    values: Floats  # log returns, with 0 where there is none
    valid: Flags  # whether the asset is trading
    listing: Flags  # whether it begins here, as a new ticker
    absent: Ints  # the bars before this one in which it did not move
    times: Ints
    lengths: Ints
    spacing: Ints
    slots: Ints
    sessions: Ints

    @classmethod
    def plain(cls, values: Floats, valid: Flags, times: Ints, interval: int) -> Self:
        """Numbers that each belong to their own bar, on a venue without sessions."""
        absent, ones = np.zeros(values.shape, np.int64), np.ones(len(times), np.int64)
        no_slot = NO_SLOT * ones
        return cls(
            values, valid, absent > 0, absent, times, ones, interval * ones, no_slot, no_slot
        )

    def __getitem__(self, bars: slice | Flags) -> Self:
        return type(self)(*(getattr(self, name)[bars] for name in _NAMES))

    def followed_by(self, later: Self) -> Self:
        pairs = ((getattr(self, name), getattr(later, name)) for name in _NAMES)
        return type(self)(*map(np.concatenate, pairs))

    def reindexed(self, source: Ints) -> Self:
        """With each asset from its column in `source`, where -1 is a newcomer."""
        return replace(
            self, **{name: spread(getattr(self, name), source, 0) for name in _NAMES[:4]}
        )


_NAMES = [field.name for field in fields(Returns)]
