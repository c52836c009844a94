"""One round's reports as arrays, with a row for each venue."""

from collections.abc import Mapping
from functools import lru_cache
from itertools import accumulate, chain, pairwise, starmap
from typing import NamedTuple, Self

import numpy as np

from stream.arrays import Floats
from stream.spectral.local import Evidence, LocalEstimate, bounded

MOST_CONTRAST = 10.0
"""A contrast beyond this counts for no more in detection."""


class Reports(NamedTuple):
    """The fields of `LocalEstimate` and `Evidence`."""

    names: list[str]
    # One for each venue
    n: Floats
    assets: Floats
    synchrony: Floats
    contrast_variance: Floats
    """Along a direction that has no spike."""
    # Venues × (the k spikes and the noise)
    eigenvalues: Floats
    dispersion: Floats
    batch_dispersion: Floats
    # Venues × spikes
    spikes: Floats
    contrast: Floats
    undetected: Floats

    @classmethod
    def of(cls, reports: Mapping[str, LocalEstimate], names: list[str], universe: int) -> Self:
        """NumPy is slow to take in Python's numbers, so all of them go in at once."""
        numbers = chain.from_iterable([_numbers(reports[name], universe) for name in names])
        table = np.fromiter(numbers, np.float64).reshape(len(names), -1)
        return cls(names, *map(table.__getitem__, _columns(len(reports[names[0]].spikes))))

    @property
    def noise(self) -> Floats:
        return self.eigenvalues[:, -1]


@lru_cache(maxsize=64)
def _columns(k: int) -> list[tuple[slice, int | slice]]:
    """Where each field of `Reports` stands in a table of `_numbers`."""
    edges = accumulate([k + 1] * 3 + [k] * 3, initial=4)
    return [np.s_[:, columns] for columns in (*range(4), *starmap(slice, pairwise(edges)))]


def _numbers(report: LocalEstimate, universe: int) -> tuple[float, ...]:
    """In the order of the fields of `Reports`."""
    evidence = report.evidence or _gaussian(report)
    spikes, eigenvalues, noise = report.spikes, evidence.eigenvalues, report.noise
    if report.assets < universe:
        # As if the venue listed every asset: the market's spike grows with their number.
        first = bounded(noise + (eigenvalues[0] - noise) * universe / report.assets)
        spikes, eigenvalues = (bounded(first - noise), *spikes[1:]), (first, *eigenvalues[1:])
    return (
        report.n,
        report.assets,
        report.synchrony,
        (2 + 2 / (report.assets - len(spikes))) / report.n,
        *eigenvalues,
        noise,
        *evidence.dispersion,
        *evidence.batch_dispersion,
        *spikes,
        *evidence.contrast,
        *evidence.undetected,
    )


def _gaussian(report: LocalEstimate) -> Evidence:
    """What Gaussian rows would have shown, for a report that carries no evidence."""
    k, noise = len(report.spikes), report.noise
    eigenvalues = tuple(spike + noise for spike in report.spikes)
    dispersion = (2.0,) * k + (2 / (report.assets - k),)
    return Evidence(
        eigenvalues=eigenvalues,
        dispersion=dispersion,
        batch_dispersion=dispersion,
        contrast=tuple(value / noise if noise else MOST_CONTRAST for value in eigenvalues),
        undetected=(0.0,) * k,
    )
