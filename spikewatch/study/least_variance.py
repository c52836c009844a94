"""A test of a whole covariance: how calm its least-variance portfolio turns out to be."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from spikewatch.study.findings import Cell, Table
from stream.arrays import Floats, Ints
from stream.signals.volatility import LEAST_HORIZONS

LEDOIT_WOLF = "Ledoit-Wolf"

_WINDOW = 500
"""Horizons that Ledoit and Wolf's estimate looks back over."""


def ledoit_wolf(returns: Floats) -> Floats:
    """The sample covariance, shrunk towards a multiple of the identity (Ledoit and Wolf, 2004)."""
    (n, p), centred = returns.shape, returns - returns.mean(axis=0)
    sample = centred.T @ centred / n
    target = np.eye(p) * sample.trace() / p
    error = (np.square(np.vecdot(centred, centred)).mean() - np.square(sample).sum()) / n
    shrinkage = min(error / np.square(sample - target).sum(), 1.0)
    return np.asarray(sample + shrinkage * (target - sample))


class LeastVariance:
    """Holds each covariance's fully invested portfolio of least variance, horizon by horizon."""

    def __init__(self, assets: int) -> None:
        self._window, self._listed = np.empty((0, assets)), np.zeros(assets, np.int64)
        self._weights: dict[str, tuple[Ints, Floats]] = {}
        self._returns: dict[str, list[float]] = defaultdict(list)

    def update(self, past: Floats, columns: Ints, forecasts: Mapping[str, Floats]) -> None:
        for name, (held, weights) in self._weights.items():
            self._returns[name].append(float(past[held] @ weights))
        self._window = np.vstack([self._window[1 - _WINDOW :], past])
        self._listed[columns] += 1
        # Ledoit and Wolf's estimate would take an asset for riskless before its listing.
        whole = np.flatnonzero(self._listed[columns] >= len(self._window))
        if len(self._window) >= LEAST_HORIZONS and len(whole) > 1:
            matrices = {name: one[np.ix_(whole, whole)] for name, one in forecasts.items()}
            matrices[LEDOIT_WOLF] = ledoit_wolf(self._window[:, columns[whole]])
            for name, matrix in matrices.items():
                solved = np.linalg.solve(matrix, np.ones(len(whole)))
                self._weights[name] = columns[whole], np.asarray(solved / solved.sum())

    def table(self) -> Table:
        deviations = {name: float(np.std(values)) for name, values in self._returns.items()}
        rows: list[list[Cell]] = [
            [name, one, one / deviations[LEDOIT_WOLF]] for name, one in deviations.items()
        ]
        columns = {"covariance": "", "deviation": ".3%", "over Ledoit-Wolf's": ".3f"}
        return Table("least_variance", "The least-variance portfolio", columns, rows)
