"""`Monitor` beside other online estimators, each giving the top three spikes after every batch.

The peers have no bias correction, so each one's spike is its eigenvalue less the mean of the rest.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, islice
from typing import TypeAlias

import numpy as np
import pandas as pd
from precise import EwaCovariance
from river import covariance
from scipy.linalg import eigh
from sklearn.decomposition import IncrementalPCA

from benchmarks.bench import Bench, Figure, race
from spikewatch import Monitor
from stream.arrays import Floats

Update: TypeAlias = Callable[[Floats], Floats]

_ASSETS, _ROWS, _BATCHES, _LAP = 100, 60, 300, 60
_SPIKES = np.array([8.0, 5.0, 3.0])
_MEMORY = 200
"""Rows that a covariance effectively holds, which makes c = p / n = 0.5."""
_ROW_STEP, _BATCH_STEP = 2 / (_MEMORY + 1), 2 / (_MEMORY / _ROWS + 1)


def _top(matrix: Floats) -> Floats:
    largest = (_ASSETS - 3, _ASSETS - 1)
    top = eigh(matrix, eigvals_only=True, subset_by_index=largest, check_finite=False)[::-1]
    return np.asarray(top - (matrix.trace() - top.sum()) / (_ASSETS - 3))


def _monitor(alpha: float | None = None) -> Update:
    monitor = Monitor(k=3, alpha=alpha)
    return lambda rows: e.spikes if (e := monitor.update({"venue": rows})) else np.zeros(3)


def _precise() -> Update:
    estimator = EwaCovariance(r=_ROW_STEP)
    return lambda rows: _top(estimator.partial_fit(rows).covariance_)


def _river() -> Update:
    estimator = covariance.EwaCovariance(fading_factor=_ROW_STEP)

    def update(rows: Floats) -> Floats:
        estimator.update_many(pd.DataFrame(rows, copy=False))
        # The public `matrix` builds a dict of pairs, which would cost river more than its maths.
        return _top(estimator._matrix_array())

    return update


def _incremental_pca() -> Update:
    """It cannot forget, so it holds every row so far, and not the last 200."""
    estimator = IncrementalPCA(n_components=3, copy=False)

    def update(rows: Floats) -> Floats:
        top = estimator.partial_fit(rows.copy(), check_input=False).explained_variance_
        return np.asarray(top - (estimator.var_.sum() - top.sum()) / (_ASSETS - 3))

    return update


_SHORT = "Monitor at c = 0.5"
_ESTIMATORS: dict[str, Callable[[], Update]] = {
    "Monitor": _monitor,
    _SHORT: partial(_monitor, _BATCH_STEP),
    "precise": _precise,
    "river": _river,
    "IncrementalPCA": _incremental_pca,
}


def _batches(seed: int, heavy: bool) -> Floats:
    rng = np.random.default_rng(seed)
    directions = np.linalg.qr(rng.standard_normal((_ASSETS, 3)))[0]
    factors = rng.standard_normal((_BATCHES, _ROWS, 3)) * np.sqrt(_SPIKES)
    rows = factors @ directions.T + rng.standard_normal((_BATCHES, _ROWS, _ASSETS))
    return np.asarray(rows * np.sqrt(3 / rng.chisquare(5, (_BATCHES, _ROWS, 1))) if heavy else rows)


def _track(make: Callable[[], Update], batches: Floats) -> Floats:
    return np.array(list(map(make(), batches)))


def _lap(update: Update, batches: Floats) -> Callable[[], object]:
    """Feeds one long-lived estimator its next few batches."""
    endless = cycle(batches)
    return lambda: list(map(update, islice(endless, _LAP)))


def measure(bench: Bench) -> Iterator[Figure]:
    batches = _batches(0, heavy=False)
    seconds = race({name: _lap(make(), batches) for name, make in _ESTIMATORS.items()}, 100)
    rates = {name: _LAP * _ROWS / taken for name, taken in seconds.items()}
    ours, short = rates.pop("Monitor"), rates.pop(_SHORT)
    best, peers = max(rates.values()), ", ".join(f"{n} {rate:,.0f}" for n, rate in rates.items())
    detail = f"{ours:,.0f}; {peers}"
    yield Figure("rows a second / the fastest peer's", ours / best, detail, at_least=4)
    yield Figure("the same with a memory of c = 0.5", short / best, f"{short:,.0f}")

    for tails, heavy in (("Gaussian", False), ("Student-t(5)", True)):
        draws = [_batches(seed, heavy) for seed in range(5)]
        for name, make in _ESTIMATORS.items():
            errors = np.array([_track(make, draw)[_BATCHES // 3 :] / _SPIKES - 1 for draw in draws])
            bias = "bias " + ", ".join(f"{x:+.1%}" for x in errors.mean(axis=(0, 1)))
            yield Figure(f"mean error, %, {tails}, {name}", 100 * abs(errors).mean(), bias)
