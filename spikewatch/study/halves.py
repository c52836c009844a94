"""A check of the spikes where the truth is unknown: deal each round's rows to two monitors.

Their estimates should agree within their joint interval, and each should predict the other's rows.
"""

from collections.abc import Sequence

import numpy as np

from spikewatch.study.findings import Cell, Table
from spikewatch.study.nodes import POOLED, from_rows
from spikewatch.study.score import Trace, fuse
from stream.arrays import Floats
from stream.spectral import METHODS, make_fusion

_ROWS = (15, 60)
"""In each half of a round."""
_LEAST_ROUNDS = 20


def split_halves(rows: Floats, k: int, seed: int) -> Table:
    """The first quarter of the rounds are burn-in."""
    rng, table = np.random.default_rng(seed), list[list[Cell]]()
    for n in (n for n in _ROWS if len(rows) >= 2 * n * _LEAST_ROUNDS):
        rounds = rows[: len(rows) // (2 * n) * 2 * n].reshape(-1, 2 * n, rows.shape[1])
        dealt = np.array([rng.permutation(one) for one in rounds])
        for method in METHODS:
            a, b = (_monitor(half, method, k) for half in (dealt[:, :n], dealt[:, n:]))
            table.append([method, n, *agreement(a, b).tolist(), (qlike(a, b) + qlike(b, a)) / 2])
    return Table(
        "halves",
        "Two monitors that are each dealt half of every round's rows",
        {"method": "", "rows": "d", **{f"agree {j + 1}": ".0%" for j in range(k)}, "QLIKE": ".3f"},
        table,
        "Each spike's two estimates should lie within their joint interval in 95% of the rounds.\n"
        "QLIKE is the loss of one monitor's first spike as a forecast of what the other measured.",
    )


def agreement(a: Trace, b: Trace) -> Floats:
    """For each spike. An interval is lopsided, so each counts by the side that faces the other."""
    above = a.spikes > b.spikes
    reach_a = np.where(above, a.spikes - a.lower, a.upper - a.spikes)
    reach_b = np.where(above, b.upper - b.spikes, b.spikes - b.lower)
    return np.asarray((abs(a.spikes - b.spikes) <= np.hypot(reach_a, reach_b)).mean(axis=0))


def qlike(a: Trace, b: Trace) -> float:
    """The mean of x − log x − 1, where x is what `b` measured over what `a` estimated."""
    estimated, measured = a.spikes[:, 0], b.instant[:, 0]
    both = (estimated > 0) & (measured > 0)
    ratio = measured[both] / estimated[both]
    return float(np.mean(ratio - np.log(ratio) - 1)) if both.any() else np.nan


def _monitor(rounds: Sequence[Floats] | Floats, method: str, k: int) -> Trace:
    reports = from_rows(([(POOLED, rows)] for rows in rounds), method, k).rounds
    return fuse(make_fusion(method, k), reports).after(len(reports) // 4)
