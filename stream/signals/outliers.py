"""One asset alone: screening out a return that no other asset shares. See docs/outliers.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.arrays import Flags, Floats, Ints

_ALWAYS_BELIEVED = 8.0
"""A scaled return up to this is never replaced."""
_BEYOND_OTHERS = 3.0
_LOUDEST_ASSET = 20.0
NEWSWORTHY = 2.0
"""How many times its bound a return must be to be named."""


@dataclass(frozen=True, slots=True)
class Outlier:
    """A return that was replaced, in the bar that closed at `time`. A private one has no symbol."""

    venue: str
    time: int
    symbol: str | None
    move: float


def screen(values: Floats, absent: Ints) -> tuple[Floats, Floats]:
    """Scaled returns with the wild ones replaced by their bar's median, and each one's excess.

    The arrays are rounds × bars × assets, and `absent` counts the bars missed before each return.
    The excess is a return's distance beyond the market's move, over a bound. That grows with the
    bar's second largest distance from its median, or on a long list its third, so that a move
    which assets share is never touched.
    """
    assets, excess = values.shape[-1], np.zeros(values.shape)
    loud = np.asarray((abs(values) > _ALWAYS_BELIEVED).any(axis=(1, 2)))
    if assets < 3 or not loud.any():
        return values, excess
    rows, screened = values[loud], values.copy()
    median = np.median(rows, axis=2, keepdims=True)
    market = _since_last_trade(median, absent[loud])
    low, high = np.minimum(median, market).clip(max=0), np.maximum(median, market).clip(min=0)
    rank = assets - (2 if assets < 20 else 3)
    others = np.partition(abs(rows - median), rank, axis=2)[..., rank, None]
    bound = np.maximum(_ALWAYS_BELIEVED, _BEYOND_OTHERS * others)
    excess[loud] = abs(rows - rows.clip(low, high)) / bound
    screened[loud] = np.where(excess[loud] > 1, median, rows)
    for number, bar, asset in np.argwhere(excess > 1).tolist():
        _pair(values[number], screened[number], excess[number, :, asset] > 1, bar, asset)
    return screened, excess


def _since_last_trade(median: Floats, absent: Ints) -> Floats:
    """The market's move over the bars that each return spans.

    Those of an earlier round are taken to have moved as this round's first did.
    """
    first = np.arange(absent.shape[1])[:, None] - absent
    after = median.cumsum(axis=1)
    before = np.take_along_axis(after - median, first.clip(min=0), axis=1)
    return np.asarray(after - before - first.clip(max=0) * median[:, :1])


def _pair(values: Floats, screened: Floats, wild: Flags, bar: int, asset: int) -> None:
    """A wrong close spoils two returns, of which a crash may mask one. Mend that one in place."""
    beside = [other for other in (bar - 1, bar + 1) if 0 <= other < len(values)]
    if not beside or wild[beside].any():
        return
    error = values[bar, asset] - screened[bar, asset]
    distance = screened[beside, asset] - np.median(values[beside], axis=1)
    gain = abs(distance) - abs(distance + error)
    if gain.max() > 0:
        screened[beside[gain.argmax()], asset] += error


def most_squares(squares: Floats) -> float:
    """What a round may add to one asset's scale, given what it adds to each.

    This holds in warm-up too, when an asset has no scale of its own to be judged by.
    """
    moved = np.sort(squares[squares > 0])
    return _LOUDEST_ASSET**2 * float(moved[-3]) if len(moved) >= 5 else np.inf


def named(excess: Floats, above: float) -> Iterator[tuple[int, int, int]]:
    """The round, bar and asset of the first outlier in each round whose excess is `above`."""
    rounds = np.flatnonzero((excess > above).any(axis=(1, 2)))
    for number in rounds.tolist():
        # The first, because a bad tick is followed by its own undoing.
        bar, asset = np.argwhere(excess[number] > above)[0].tolist()
        yield number, bar, asset
