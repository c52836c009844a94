"""The spiked model's closed forms.

The covariance is V Λ Vᵀ + σ² I, so a spike λ is an eigenvalue minus the noise σ². Directions
learnt from N rows of p assets, at aspect ratio c = p/N, miss the true ones a little. So the
variance along them is too high in the rows that taught them and too low in fresh rows.
"""

from collections.abc import Sequence
from math import sqrt


def attenuate(spike: float, aspect_ratio: float, noise: float) -> float:
    """χ: the variance of fresh rows along a learnt direction, for a spike above σ²√c.

    >>> attenuate(3.0, 1.0, 1.0)
    3.0
    """
    leak = aspect_ratio * noise
    return (spike + noise) * (spike / (spike + leak) if leak else 1.0)


def debias(rayleigh: float, aspect_ratio: float, noise: float) -> float:
    """χ⁻¹: the spike behind a Rayleigh statistic. One below the noise counts as the noise.

    >>> debias(3.0, 1.0, 1.0)
    3.0
    """
    excess = max(rayleigh - noise, 0.0)
    return (excess + sqrt(excess * excess + 4 * aspect_ratio * noise * (excess + noise))) / 2


def spike_behind(eigenvalue: float, aspect_ratio: float) -> float:
    """The spike behind an eigenvalue of the rows that taught the directions, for a noise of 1.

    Noise alone gives eigenvalues up to (1 + √c)², and they give 0.

    >>> spike_behind(4.5, 1.0), spike_behind(4.0, 1.0)
    (2.0, 0.0)
    """
    if eigenvalue <= (1 + sqrt(aspect_ratio)) ** 2:
        return 0.0
    excess = eigenvalue - 1 - aspect_ratio
    return (excess + sqrt(max(excess * excess - 4 * aspect_ratio, 0.0))) / 2


def debiased_variance(spike: float, aspect_ratio: float, noise: float) -> float:
    """ϑ²: n times the variance of a debiased spike from n Gaussian rows."""
    leak = aspect_ratio * noise
    slope = spike * spike + 2 * leak * spike + leak * noise
    # At λ = c = 0 the ratio is 0/0. Along c = 0 it is 1 everywhere else.
    ratio = spike * (spike + leak) / slope if slope > 0 else 1.0
    return 2 * (ratio * (spike + noise)) ** 2


def absorption_ratio(spikes: Sequence[float], noise: float, assets: float) -> float:
    """The top k eigenvalues' share of the total variance."""
    k, top = len(spikes), sum(spikes)
    total = top + assets * noise
    return (top + k * noise) / total if total > 0 else k / assets
