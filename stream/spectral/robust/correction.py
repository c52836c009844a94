"""The robust method's correction: χ⁻¹ as a factor that is fixed before the round.

A direction's contrast is the variance of fresh rows along it over their variance off the
subspace, with each row's volatility divided out. It is 1 where there is no spike.
"""

from itertools import combinations
from math import sqrt
from typing import NamedTuple

from stream.spectral.local import MOST_DISPERSION, SMALLEST
from stream.spectral.maps import debias
from stream.spectral.robust.spectrum import Spectrum

_FIRST_Z, _FULL_Z = 2.0, 4.0
"""Between these z-scores of a direction's contrast, its correction is phased in. Applied to a
direction of pure noise, it would invent a spike of σ²√c."""

_SLOWEST_RATE = 0.7


class Correction(NamedTuple):
    factor: list[float]
    """From each direction's Rayleigh statistic to its eigenvalue."""
    undetected: list[float]
    """What the factor leaves out while it is not phased in, over the noise."""


def contrasts(variances: Spectrum, noise_ceiling: float = 1.0) -> list[float]:
    noise = max(variances[-1] * noise_ceiling, SMALLEST)
    return [min(variance / noise, MOST_DISPERSION) for variance in variances[:-1]]


def correction(
    variances: Spectrum,
    weight_squares: float,
    aspect_ratio: float,
    p: int,
    step: float = 1.0,
    power: int = 1,
) -> Correction:
    """`weight_squares` is one over the effective number of rows behind `variances`.

    Each step of orthogonal iteration applies that `power` of S, once a share `step` of S is new.
    """
    contrast, found = contrasts(variances), Correction([], [])
    k, mixing = len(contrast), _mixing_bias(contrast, aspect_ratio / p, step, power)
    deviation = sqrt(2 * weight_squares * (1 + 1 / (p - k)))
    for j in range(k):
        rayleigh, z = max(contrast[j], 1.0), (contrast[j] - 1) / deviation
        c = aspect_ratio * (p - k) / p * _error_share(rayleigh**-power, step)
        bias = debias(rayleigh, c, noise=1.0) + 1 - rayleigh + mixing[j]
        phase = min(max((z - _FIRST_Z) / (_FULL_Z - _FIRST_Z), 0.0), 1.0)
        found.factor.append(max(1 + phase * bias / rayleigh, 0.5))
        found.undetected.append((1 - phase) * max(bias, 0.0))
    return found


def _mixing_bias(
    contrast: list[float], weight_squares: float, step: float, power: int
) -> list[float]:
    """The directions also mix with each other, which draws their variances together."""
    bias = [0.0] * len(contrast)
    for (i, one), (j, other) in combinations(enumerate(contrast), 2):
        rate, gap = min(one, other) / (max(one, other) + SMALLEST), one - other
        coupling = weight_squares * one * other * _error_share(rate**power, step)
        drawn = coupling * gap / (gap * gap + coupling + SMALLEST)
        bias[i] += drawn
        bias[j] -= drawn
    return bias


def _error_share(rate: float, step: float) -> float:
    """The error variance of iterated directions, over that of S's own eigenvectors.

    Their error is an AR(1) filter, at the `rate` of convergence, of the eigenvectors' AR(1) error.
    """
    rate = min(rate, _SLOWEST_RATE)
    both = rate * (1 - step)
    return (1 - rate) * (1 + both) / ((1 + rate) * (1 - both))
