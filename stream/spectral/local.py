"""What a node tells the aggregator about one round: O(k) numbers, whatever p is."""

from typing import Any, NamedTuple

SMALLEST, LARGEST = 1e-100, 1e100
"""A variance is 0 or lies between these, so that squares and ratios of variances are finite."""

MOST_DISPERSION = 1e9
LEAST_DISPERSION = 1e-9
LEAST_SYNCHRONY = 0.05
MOST_ROWS = 10**9


class Evidence(NamedTuple):
    """What the robust method sends as well. Each tuple has a number for each direction.

    A dispersion is the variance of one row's contribution over the square of its mean: 2 along a
    direction of Gaussian rows.
    """

    eigenvalues: tuple[float, ...]
    """Corrected. Less the noise, they are spikes that are not cut off at 0."""
    dispersion: tuple[float, ...]
    """Smoothed over the rounds before this one. One more number, the last, is the noise's."""
    batch_dispersion: tuple[float, ...]
    """The same, of this round alone. Near n, one row made the round."""
    contrast: tuple[float, ...]
    """The variance over the noise, uncorrected and free of volatility: 1 if there is no spike."""
    undetected: tuple[float, ...]
    """The spike that could be there without standing out, over the noise."""

    def as_json(self) -> dict[str, list[float]]:
        return {
            "levels": list(self.eigenvalues),
            "dispersion": list(self.dispersion),
            "batch_dispersion": list(self.batch_dispersion),
            "contrast": list(self.contrast),
            "hidden": list(self.undetected),
        }


class LocalEstimate(NamedTuple):
    """One venue's debiased spikes, from `n` rows of `assets` returns."""

    n: int
    assets: int
    spikes: tuple[float, ...]
    noise: float
    aspect_ratio: float = 0.0
    """c of the directions along which the spikes were measured."""
    evidence: Evidence | None = None
    synchrony: float = 1.0
    """The share of the market's covariance that stale prices left. The rest has been put back."""

    def as_json(self) -> dict[str, Any]:
        plain = {
            "n": self.n,
            "assets": self.assets,
            "spikes": list(self.spikes),
            "noise": self.noise,
            "aspect_ratio": self.aspect_ratio,
        }
        if self.evidence:
            plain["evidence"] = self.evidence.as_json()
        if self.synchrony < 1:
            plain["synchrony"] = self.synchrony
        return plain


def bounded(variance: float) -> float:
    """The nearest value that a report may carry."""
    return 0.0 if variance < SMALLEST else variance if variance < LARGEST else LARGEST
