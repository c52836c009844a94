"""What columns look like by their numbers alone: assets, or the fields of one.

Two assets' prices wander apart, but a bar's high, low and close stay tied together. A price is
near the one before it, but a volume jumps about.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from producers.files.parse import cells
from producers.files.parse.head import Head
from stream.arrays import Flags, Floats

ENOUGH_ROWS = 30
MOST_COLUMNS = 48


@dataclass(frozen=True, slots=True)
class Likeness:
    """Of some columns: those that are tied to another, unlike closes, or likely to be closes."""

    tied: list[int]
    odd: list[int]
    likely: list[int]


def numbers(head: Head, columns: Sequence[int]) -> Floats:
    """The first rows of these columns, with NaN for what is no number."""
    some = [cell for i in columns for cell in head.filled[i]]
    mark = ("," in "".join(some) and cells.decimal_mark(some)) or "."

    def read(text: str) -> float:
        try:
            return float(text) if mark == "." else cells.parse_volume(text, mark)
        except ValueError:
            try:
                return cells.parse_volume(text, mark)
            except ValueError:
                return np.nan

    table = np.array([[read(cell) for cell in head.cells[i]] for i in columns], np.float64).T
    return np.where(np.isfinite(table), table, np.nan)


def judge(table: Floats, columns: Sequence[int], values: str, least_rows: int) -> Likeness:
    """`table` has the numbers of `columns`, oldest first. Shorter columns are given no verdict."""
    enough = np.count_nonzero(~np.isnan(table), axis=0) >= least_rows
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # empty columns
        signed = np.nanmean(np.where(np.isnan(table), np.nan, table < 0), axis=0) > 0.15
        if values == "prices":
            tied, odd, likely = _as_prices(np.log(np.where(table > 0, table, np.nan)), least_rows)
            odd, likely = odd | (signed & likely.any()), likely & ~signed
        else:
            odd = signed.any() & (np.nanmin(table, axis=0) > 0) & (np.nanmedian(table, axis=0) > 5)
            tied, likely = np.zeros_like(odd), signed
    return Likeness(*(list(compress(columns, flags & enough)) for flags in (tied, odd, likely)))


def _as_prices(logs: Floats, least_rows: int) -> tuple[Flags, Flags, Flags]:
    step = np.nanmean(np.abs(np.diff(logs, axis=0)), axis=0)
    moves = (step > 0) & (np.count_nonzero(~np.isnan(logs), axis=0) >= least_rows)
    calmest = np.min(step[moves], initial=np.inf)
    usual = np.nanmedian(np.abs(np.diff(logs, axis=0)), axis=0)
    jumps = (usual > max(0.1, 4 * calmest)) & _forgets(logs, 0.3)

    gap = logs[:, :, None] - logs[:, None, :]
    above = (np.nanmin(gap, axis=0) >= 0) & (np.nanmean(gap, axis=0) <= 8 * step)
    above &= _forgets(gap, 0.8) & np.outer(moves & ~jumps, moves & ~jumps)
    above &= np.count_nonzero(~np.isnan(gap), axis=0) >= least_rows
    np.fill_diagonal(above, False)
    is_over, is_under = above.any(axis=1), above.any(axis=0)
    inner = is_over & is_under

    # An opening price is nearer to the last close than to the last opening price.
    lag = np.nanmean(np.abs(logs[1:, :, None] - logs[:-1, None, :]), axis=0)
    follows = (lag < 0.7 * step[:, None]).any(axis=1)
    likely = inner if inner.any() else moves & ~jumps
    return is_over | is_under, jumps, likely & ~follows if (likely & ~follows).any() else likely


def _forgets(series: Floats, share: float) -> Flags:
    """Whether steps are as large as the whole spread, as they are in noise and not in a walk."""
    forgets: Flags = np.nanvar(np.diff(series, axis=0), axis=0) + 1e-20 >= share * np.nanvar(
        series, axis=0
    )
    return forgets


def lies_between(head: Head, low: int, close: int, high: int) -> bool:
    """Allowing for a few faults. A price that is not positive is one to report by its line."""
    lows, closes, highs = numbers(head, [low, close, high]).T
    outside = np.count_nonzero((closes > 0) & ((closes < lows) | (closes > highs)))
    return bool(outside <= max(1, len(closes) // 4) and outside < len(closes))
