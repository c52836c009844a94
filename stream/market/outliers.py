"""One asset's own accident: screening out a return that few others share. See docs/market.md."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stream.arrays import Floats, Ints

_ALWAYS_BELIEVED = 8.0
"""A scaled return up to this is never replaced."""
_BEYOND_OTHERS = 3.0
_BEYOND_MARKET = 0.25
"""In a crash, assets differ by this share of it merely because their scales do."""
_MAX_ASSET_WEIGHT = 20.0
NEWSWORTHY = 2.0
"""How many times its bound a return must be to be named."""


@dataclass(frozen=True, slots=True)
class Outlier:
    """A return that was replaced, in the bar that closed at `time`. A private one has no symbol."""

    venue: str
    time: int
    symbol: str | None
    move: float
    date: str | None = None
    """Of a daily or longer bar."""


def screen(values: Floats, absent: Ints, rounds: Ints) -> Iterator[tuple[int, int, float]]:
    """Replace, in place, each wild scaled return by its bar's median, and give its bar, its asset
    and its excess: its distance beyond the market's move, over a bound.

    The bound grows with the distance from the median that a few assets reach, so that a move which
    assets share is never touched. `absent` counts the bars missed before each return, and `rounds`
    numbers each bar's round.
    """
    assets = values.shape[1]
    loud = np.flatnonzero((abs(values) > _ALWAYS_BELIEVED).any(axis=1))
    if assets < 3 or not len(loud):
        return
    rows = values[loud]
    median = np.median(rows, axis=1, keepdims=True)
    rank = assets - 1 - _most_accidents(assets)
    others = np.partition(abs(rows - median), rank, axis=1)[:, rank, None]
    bound = np.maximum(_BEYOND_OTHERS * others, _BEYOND_MARKET * abs(median)).clip(_ALWAYS_BELIEVED)
    suspects = abs(rows - rows.clip(median.clip(max=0), median.clip(min=0))) > bound

    given, wild = values.copy() if suspects.any() else values, {}
    for row, asset in np.argwhere(suspects).tolist():
        bar, value = int(loud[row]), float(rows[row, asset])
        first = int(rounds.searchsorted(rounds[bar]))
        expected = 0.0, float(median[row, 0]), _missed(given[first : bar + 1], absent[bar, asset])
        excess = max(min(expected) - value, value - max(expected)) / float(bound[row, 0])
        if excess > 1:
            values[bar, asset], wild[bar, asset] = median[row, 0], excess
    for (bar, asset), excess in wild.items():
        beside = [
            b for b in (bar - 1, bar + 1) if 0 <= b < len(rounds) and rounds[b] == rounds[bar]
        ]
        if beside and not any((other, asset) in wild for other in beside):
            _mend_twin(given, values, bar, beside, asset)
        yield bar, asset, excess


def _most_accidents(assets: int) -> int:
    """How many assets can each have an accident in one bar before it counts as a shared move."""
    return 1 if assets < 7 else 2 + assets // 100


def _missed(bars: Floats, absent: int) -> float:
    """The market's move over the last of a round's `bars` and the `absent` ones before it.

    Those of an earlier round are taken to have moved as this round's first did.
    """
    if not absent:
        return 0.0
    medians = np.median(bars[-1 - absent :], axis=1)
    return float(medians.sum() + (absent + 1 - len(medians)) * medians[0])


def _mend_twin(given: Floats, screened: Floats, bar: int, beside: list[int], asset: int) -> None:
    """A wrong close spoils two returns, of which a crash may mask one. Mend that one in place."""
    error = given[bar, asset] - screened[bar, asset]
    distance = screened[beside, asset] - np.median(given[beside], axis=1)
    gain = abs(distance) - abs(distance + error)
    if gain.max() > 0:
        screened[beside[gain.argmax()], asset] += error


def most_squares(squares: Floats) -> float:
    """What a round may add to one asset's scale, given what it adds to each.

    This holds in warm-up too, when an asset has no scale of its own to be judged by.
    """
    moved = np.sort(squares[squares > 0])
    return _MAX_ASSET_WEIGHT**2 * float(moved[-3]) if len(moved) >= 5 else np.inf
