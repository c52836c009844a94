"""`Monitor`: the nodes and the aggregator in one object, without a broker."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stream.arrays import Floats
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.limits import MAX_ASSETS, MAX_VENUES
from stream.spectral import Estimate, Tracker, make_fusion, make_tracker

_LARGEST_SQUARES = 1e80
"""A batch's sum of squares. Fourth powers are summed too, and must stay finite."""

_Columns = tuple[Hashable, ...] | None


@dataclass(slots=True)
class _Venue:
    tracker: Tracker
    assets: int
    columns: _Columns


class Monitor:
    """Estimates a market's top `k` spikes from batches of returns, one round at a time.

    `method` is "robust" or "paper". `weights` is "adaptive", "uniform" or "inverse-variance";
    None takes the method's own. `alpha` is a constant step size for the nodes. Set `independent`
    only if the venues hold disjoint rows, and not different views of the same minutes.

    >>> rng = np.random.default_rng(0)
    >>> monitor = Monitor(k=2)
    >>> for _ in range(100):
    ...     rows = rng.standard_normal((60, 20)) + 0.5 * rng.standard_normal((60, 1))
    ...     estimate = monitor.update({"binance": rows})
    >>> estimate.spikes.round(), estimate.detected
    (array([5., 0.]), array([ True, False]))
    """

    def __init__(
        self,
        k: int = 3,
        method: str = "robust",
        weights: str | None = None,
        alpha: float | None = None,
        independent: bool = False,
    ) -> None:
        if not _is_number(k, Integral) or not 1 <= k < MAX_ASSETS:
            raise SettingsError(f"k must be a whole number from 1 to {MAX_ASSETS - 1}, not {k!r}")
        if alpha is not None and not (_is_number(alpha, Real) and 0 < alpha <= 1):
            raise SettingsError(f"alpha must be None, or above 0 and at most 1, not {alpha!r}")
        if not isinstance(independent, bool | np.bool_):
            raise SettingsError(f"independent must be True or False, not {independent!r}")
        self._k, self._method = int(k), method
        self._alpha = None if alpha is None else float(alpha)
        self._independent = bool(independent)
        self._fusion = make_fusion(method, self._k, weights=weights)
        self._venues: dict[str, _Venue] = {}

    def update(self, batches: Mapping[str, ArrayLike]) -> Estimate | None:
        """Take one round: for each active venue, n × p scaled returns as an array or a DataFrame.

        A DataFrame's columns are matched by name, so they may move, join and leave. Returns None
        until there is an estimate, and for a round without rows. A `DataError` changes nothing.
        """
        if not isinstance(batches, Mapping):
            raise DataError(
                f"update takes venues' names and their rows, not a {type(batches).__name__}; "
                'write update({"name": rows})'
            )
        active, venues = [], len(self._venues)
        for name, batch in batches.items():
            rows, columns = self._check(name, batch)
            if len(rows):
                active.append((name, rows, columns))
                venues += name not in self._venues
        if venues > MAX_VENUES:
            raise DataError(f"a monitor follows at most {MAX_VENUES:,} venues; reuse their names")

        reports = {}
        for name, rows, columns in active:
            if name not in self._venues:
                tracker = make_tracker(self._method, self._k, rows.shape[1], alpha=self._alpha)
                self._venues[name] = _Venue(tracker, rows.shape[1], columns)
            venue = self._venues[name]
            if report := venue.tracker.update(_align(venue, rows, columns)):
                reports[name] = report
        return self._fusion.update(reports, independent=self._independent)

    def _check(self, name: object, batch: Any) -> tuple[Floats, _Columns]:
        if not isinstance(name, str):
            raise DataError(f"a venue's name must be a string, not {name!r}")
        rows = _as_floats(name, batch)
        if rows.ndim and not len(rows):
            return rows, None
        if rows.ndim != 2:
            raise DataError(
                f"venue {name!r}: expected n rows of p assets, got shape {rows.shape}; "
                "pass a single bar as 1 × p"
            )
        p = rows.shape[1]
        if not self._k < p <= MAX_ASSETS:
            raise DataError(
                f"venue {name!r} has {p} assets, and k = {self._k} needs from {self._k + 1} to "
                f"{MAX_ASSETS:,}; put assets in columns, or change k"
            )
        columns = tuple(batch.columns) if hasattr(batch, "columns") else None
        if columns and len(set(columns)) < p:
            twice = next(column for column in columns if columns.count(column) > 1)
            raise DataError(f"venue {name!r} has the column {twice!r} twice; keep one")
        known = self._venues.get(name)
        if known and known.assets != p and not (columns and known.columns):
            raise DataError(
                f"venue {name!r} had {known.assets} assets and now has {p}; "
                "to change assets, always pass DataFrames, whose columns have names"
            )
        if not np.vdot(rows, rows) <= _LARGEST_SQUARES:
            # `argmax` takes NaN for the largest.
            i, j = divmod(int(np.abs(rows).argmax()), p)
            raise DataError(
                f"venue {name!r}: row {i}, column {columns[j] if columns else j!r} is "
                f"{rows[i, j]}, which is not a return; drop the row, or use 0 for no trade"
            )
        return rows, columns


def _is_number(value: object, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _as_floats(name: str, batch: Any) -> Floats:
    try:
        rows = np.asarray(batch)
        if rows.dtype.kind not in "fiuO":
            raise TypeError(f"found {rows.dtype}")
        rows = rows.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"venue {name!r}: rows must be a table of real numbers, without times, text or gaps "
            f"({error})"
        ) from None
    # `asarray` drops a mask, and would let the hidden values through.
    if type(batch) is not np.ndarray and isinstance(batch, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(batch), np.nan, rows)
    return rows


def _align(venue: _Venue, rows: Floats, columns: _Columns) -> Floats:
    """Bring the rows and the venue's tracker to the same assets in the same order."""
    if columns is None or columns == venue.columns:
        return rows
    if venue.columns is not None:
        if set(columns) == set(venue.columns):
            places = {column: j for j, column in enumerate(columns)}
            return rows[:, [places[column] for column in venue.columns]]
        places = {column: j for j, column in enumerate(venue.columns)}
        venue.tracker.reindex(np.array([places.get(column, -1) for column in columns]))
    venue.assets, venue.columns = len(columns), columns
    return rows
