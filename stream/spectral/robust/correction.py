"""The robust method's correction: χ⁻¹ as a factor that is fixed before the round.

A direction's contrast is the variance of fresh rows along it over their variance off the
subspace, with each row's volatility divided out. It is 1 where there is no spike.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from stream.arrays import Floats
from stream.spectral.local import MOST_DISPERSION, SMALLEST
from stream.spectral.maps import debias
from stream.spectral.robust.spectrum import Spectrum

_FIRST_Z, _FULL_Z = 2.0, 4.0
"""Between these z-scores of a direction's contrast, its correction is phased in. Applied to a
direction of pure noise, it would invent a spike of σ²√c."""

_SLOWEST_RATE = 0.7


class Correction(NamedTuple):
    factor: Floats
    """From each direction's Rayleigh statistic to its eigenvalue."""
    undetected: Floats
    """What the factor leaves out while it is not phased in, over the noise."""


def contrasts(variances: Spectrum, noise_ceiling: float = 1.0) -> Floats:
    noise = max(variances.noise * noise_ceiling, SMALLEST)
    return np.minimum(variances.spikes / noise, MOST_DISPERSION)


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
    contrast = contrasts(variances)
    k, rayleigh = len(contrast), np.maximum(contrast, 1.0)
    aspect_ratios = aspect_ratio * (p - k) / p * _error_share(rayleigh**-power, step)
    pairs = zip(rayleigh.tolist(), aspect_ratios.tolist(), strict=True)
    eigenvalue = np.array([debias(r, c, noise=1.0) + 1 for r, c in pairs])
    bias = eigenvalue - rayleigh + _mixing_bias(contrast, aspect_ratio / p, step, power)

    z = (contrast - 1) / sqrt(2 * weight_squares * (1 + 1 / (p - k)))
    phase = np.minimum(np.maximum((z - _FIRST_Z) / (_FULL_Z - _FIRST_Z), 0.0), 1.0)
    return Correction(
        factor=np.maximum(1 + phase * bias / rayleigh, 0.5),
        undetected=(1 - phase) * np.maximum(bias, 0.0),
    )


def _mixing_bias(contrast: Floats, weight_squares: float, step: float, power: int) -> Floats:
    """The directions also mix with each other, which draws their variances together."""
    own, other = contrast[:, None], contrast
    rate = np.minimum(own, other) / (np.maximum(own, other) + SMALLEST)
    coupling = weight_squares * own * other * _error_share(rate**power, step)
    gap = own - other
    bias: Floats = (coupling * gap / (gap * gap + coupling + SMALLEST)).sum(axis=1)
    return bias


def _error_share(rate: Floats, step: float) -> Floats:
    """The error variance of iterated directions, over that of S's own eigenvectors.

    Their error is an AR(1) filter, at the `rate` of convergence, of the eigenvectors' AR(1) error.
    """
    rate = np.minimum(rate, _SLOWEST_RATE)
    both = rate * (1 - step)
    return (1 - rate) * (1 + both) / ((1 + rate) * (1 - both))
