"""One round's reports as arrays, with a row for each venue."""

from collections.abc import Mapping
from itertools import chain
from typing import NamedTuple, Self

import numpy as np

from stream.arrays import Floats
from stream.spectral.local import LARGEST, SMALLEST, Evidence, LocalEstimate

MOST_CONTRAST = 10.0
"""A contrast beyond this counts for no more in detection."""


class Reports(NamedTuple):
    """The fields of `LocalEstimate` and `Evidence`."""

    names: list[str]
    # One for each venue
    n: Floats
    assets: Floats
    synchrony: Floats
    noise: Floats
    noise_dispersion: Floats
    noise_batch_dispersion: Floats
    # Venues × spikes
    spikes: Floats
    eigenvalues: Floats
    dispersion: Floats
    batch_dispersion: Floats
    contrast: Floats
    undetected: Floats

    @classmethod
    def of(cls, reports: Mapping[str, LocalEstimate], names: list[str]) -> Self:
        """NumPy is slow to take in Python's numbers, so all of them go in at once."""
        numbers = chain.from_iterable([_numbers(reports[name]) for name in names])
        table = np.fromiter(numbers, np.float64).reshape(len(names), -1)
        by_venue, by_spike = table[:, :6], table[:, 6:].reshape(len(names), 6, -1)
        return cls(names, *by_venue.T, *by_spike.swapaxes(0, 1))

    def rescaled(self, universe: int) -> Self:
        """As if each venue listed `universe` assets: the market's spike grows with their number."""
        narrow = self.assets < universe
        if not np.count_nonzero(narrow):
            return self
        noise, eigenvalues, spikes = self.noise[narrow], self.eigenvalues.copy(), self.spikes.copy()
        first = _bounded(noise + (eigenvalues[narrow, 0] - noise) * universe / self.assets[narrow])
        eigenvalues[narrow, 0], spikes[narrow, 0] = first, _bounded(first - noise)
        return self._replace(eigenvalues=eigenvalues, spikes=spikes)

    @property
    def contrast_variance(self) -> Floats:
        """The variance of each venue's contrast along a direction that has no spike."""
        k: int = self.spikes.shape[1]
        return (2 + 2 / (self.assets - k)) / self.n


def _numbers(report: LocalEstimate) -> tuple[float, ...]:
    """In the order of the fields of `Reports`."""
    evidence = report.evidence or _gaussian(report)
    return (
        report.n,
        report.assets,
        report.synchrony,
        report.noise,
        evidence.noise_dispersion,
        evidence.noise_batch_dispersion,
        *report.spikes,
        *evidence.eigenvalues,
        *evidence.dispersion,
        *evidence.batch_dispersion,
        *evidence.contrast,
        *evidence.undetected,
    )


def _gaussian(report: LocalEstimate) -> Evidence:
    """What Gaussian rows would have shown, for a report that carries no evidence."""
    k, noise = len(report.spikes), report.noise
    eigenvalues = tuple(spike + noise for spike in report.spikes)
    return Evidence(
        eigenvalues=eigenvalues,
        dispersion=(2.0,) * k,
        noise_dispersion=2 / (report.assets - k),
        batch_dispersion=(2.0,) * k,
        noise_batch_dispersion=2 / (report.assets - k),
        contrast=tuple(value / noise if noise else MOST_CONTRAST for value in eigenvalues),
        undetected=(0.0,) * k,
    )


def _bounded(variances: Floats) -> Floats:
    return np.where(variances < SMALLEST, 0.0, np.minimum(variances, LARGEST))


def variance_of_mean(weights: Floats, variances: Floats, independent: bool) -> Floats:
    """Of a weighted mean over venues: Σw²v, or (Σw√v)² if they all make the same error."""
    if independent:
        return weighted_sum(weights * weights, variances)
    return weighted_sum(weights, np.sqrt(variances)) ** 2


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Σwx over venues."""
    total: Floats = np.vecdot(weights.T, values.T)
    return total
