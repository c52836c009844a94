"""One asset alone: bounding a return that no other asset shares. See docs/outliers.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.arrays import Floats

_ALWAYS_BELIEVED = 12.0
"""A scaled return up to this is never bounded."""
_BEYOND_OTHERS = 4.0
_LOUDEST_ASSET = 20.0
_NEWSWORTHY = 2.0
"""How many times its bound a return must be to be named."""


@dataclass(frozen=True, slots=True)
class Outlier:
    """A return that was bounded, in the bar that closed at `time`. A private one has no symbol."""

    venue: str
    time: int
    symbol: str | None
    move: float


def bounds(values: Floats) -> Floats:
    """The most that one asset's scaled return may be, for each row of `values`.

    It grows with the row's second largest, or on a long list its third, so that a move which
    assets share is never bounded.
    """
    assets = values.shape[-1]
    if assets < 3:
        return np.full((*values.shape[:-1], 1), np.inf)
    rank = assets - (2 if assets < 20 else 3)
    others = np.partition(abs(values), rank, axis=-1)[..., rank, None]
    return np.asarray(np.maximum(_ALWAYS_BELIEVED, _BEYOND_OTHERS * others))


def most_squares(squares: Floats) -> float:
    """What a round may add to one asset's scale, given what it adds to each.

    This holds in warm-up too, when an asset has no scale of its own to be judged by.
    """
    moved = np.sort(squares[squares > 0])
    return _LOUDEST_ASSET**2 * float(moved[-3]) if len(moved) >= 5 else np.inf


def named(values: Floats, limit: Floats) -> Iterator[tuple[int, int, int]]:
    """The round, bar and asset of the first outlier in each round that is worth naming."""
    excess = abs(values) / limit
    rounds = np.flatnonzero((excess > _NEWSWORTHY).any(axis=(1, 2)))
    for number in rounds.tolist():
        # The first, because a bad tick is followed by its own undoing.
        bar, asset = np.argwhere(excess[number] > _NEWSWORTHY)[0].tolist()
        yield number, bar, asset
