"""How far to trust each venue, judged by whether it agrees with the others.

Each round three measures of a venue are compared with the median venue's, as log ratios in units
of their sampling error. A gross gap counts at once and a smaller one once it persists. A move that
all venues share opens no gap. The arrays are venues × measures.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from stream.arrays import Floats
from stream.spectral.local import SMALLEST
from stream.spectral.robust.reports import Reports
from stream.spectral.robust.roster import Roster

T = TypeVar("T")


class Measures(NamedTuple, Generic[T]):
    eigenvalue: T
    """The first eigenvalue per asset."""
    noise: T
    contrast: T
    """The first direction's contrast per asset, which heavy tails do not blur."""


_TOLERANCE = np.log(Measures(eigenvalue=1.5, noise=4.0, contrast=2.0))
"""Sound venues may differ for good by these factors."""

_PENALTY_DECAY = np.array(Measures(eigenvalue=0.0, noise=0.0, contrast=0.75))
"""The share of a penalty that is left a round later. A venue that lost its contrast has lost its
directions too, and relearns the weaker ones some rounds after the first."""

_LEAST_PENALTY = 0.01
_LEAST_VARIANCE = 0.05**2
_GROSS_Z, _PERSISTENT_Z = 4.5, 3.5
"""The z-scores at which trust starts to fall: of one round's gap, and of the smoothed gap."""

_LARGEST_Z = 7.0
"""A cap on the smoothed gap's z-score, so that recovery takes no longer after a worse fault."""

_MEMORY_ROWS = 30
_LARGEST_STEP = 0.4


class Health:
    _venues: Roster

    def __init__(self) -> None:
        self._venues = Roster(len(Measures._fields), "mean_gap", "mean_variance", "penalty")

    def trust(self, reports: Reports, universe: int, expected: Measures[float] | None) -> Floats:
        """A factor in (0, 1] for each venue.

        `expected` is what the last estimate makes of each measure, which settles a tied vote.
        """
        gap, variance = _gaps(*_measures(reports, universe), expected)
        last = self._venues.get(reports.names)
        step = np.minimum(reports.n / (reports.n + _MEMORY_ROWS), _LARGEST_STEP)[:, None]
        mean_gap = last["mean_gap"] + step * (gap - last["mean_gap"])
        mean_variance = (1 - step) ** 2 * last["mean_variance"] + step**2 * variance

        deviation = np.sqrt(mean_variance)
        size = np.minimum(np.abs(mean_gap), _TOLERANCE + _LARGEST_Z * deviation)
        persistent_z = (size - _TOLERANCE) / deviation
        gross_z = (np.abs(gap) - _TOLERANCE) / np.sqrt(variance)
        excess = np.maximum(gross_z - _GROSS_Z, persistent_z - _PERSISTENT_Z)
        # The second term gives a venue that reads 100 times too high 100 times less weight.
        incurred = 2 * np.minimum(excess, 5.0) + np.minimum(excess, 1.0) * np.maximum(gap, 0.0)
        carried = _PENALTY_DECAY * last["penalty"] * (last["penalty"] > _LEAST_PENALTY)
        penalty = np.maximum(incurred, carried)

        mean_gap = np.copysign(size, mean_gap)
        self._venues.put(
            reports.names, mean_gap=mean_gap, mean_variance=mean_variance, penalty=penalty
        )
        trust: Floats = np.exp(-penalty.max(axis=1))
        return trust


def _measures(reports: Reports, universe: int) -> tuple[Floats, Floats]:
    """Each venue's measures, and their relative variances."""
    contrast = reports.contrast[:, 0]
    lost_to_stale_prices = np.maximum(contrast - 1, 0.0) * (1 / reports.synchrony - 1)
    values = Measures(
        eigenvalue=np.maximum(reports.eigenvalues[:, 0], reports.noise) / universe,
        noise=reports.noise,
        contrast=(contrast + lost_to_stale_prices) / reports.assets,
    )
    widest = np.maximum(reports.dispersion, reports.batch_dispersion) / reports.n[:, None]
    variances = Measures(widest[:, 0], widest[:, -1], reports.contrast_variance)
    return np.array(values).T, np.array(variances).T


def _gaps(
    values: Floats, variances: Floats, expected: Measures[float] | None
) -> tuple[Floats, Floats]:
    """Each venue's log ratio to the median venue, and its variance.

    Of two middle venues, the one nearer to what was expected counts.
    """
    logs, venues = np.log(np.maximum(values, SMALLEST)), len(values)
    ranked = np.sort(logs, axis=0)
    low, high = ranked[(venues - 1) // 2], ranked[venues // 2]
    median = (low + high) / 2
    if expected:
        median = np.where(np.log(np.maximum(expected, SMALLEST)) <= median, low, high)
    # The log of a mean of few squares is far more variable than the mean itself.
    log_variances = variances * (1 + variances / 2)
    median_variance = 2 / venues**2 * log_variances.sum(axis=0)
    return logs - median, log_variances + (median_variance + _LEAST_VARIANCE)
