"""The robust method's correction: χ⁻¹ as a factor that is fixed before the round.

A direction's contrast is the variance of fresh rows along it over their variance off the
subspace, with each row's volatility divided out. It is 1 where there is no spike.
"""

from math import sqrt

from stream.spectral.local import MOST_DISPERSION, SMALLEST
from stream.spectral.maps import debias

_UNSEEN, _SEEN = 2.0, 4.0
"""Between these z-scores of a direction's contrast, its correction is phased in. Applied to a
direction of pure noise, it would invent a spike of σ²√c."""


def contrasts(variances: list[float], ceiling: float = 1.0) -> list[float]:
    """Each of k variances over `ceiling` times the last, which is the one off the subspace."""
    off = max(variances[-1] * ceiling, SMALLEST)
    most = MOST_DISPERSION * off
    return [variance / off if variance < most else MOST_DISPERSION for variance in variances[:-1]]


def corrections(
    variances: list[float],
    weight_squares: float,
    aspect_ratio: float,
    p: int,
    step: float = 1.0,
    power: int = 1,
) -> tuple[list[float], list[float]]:
    """Each direction's factor from Rayleigh statistic to eigenvalue, and what it holds back.

    `weight_squares` is one over the effective number of rows behind `variances`. Each step of
    orthogonal iteration applies that `power` of S, once a share `step` of S is new.
    """
    ratios = contrasts(variances)
    k = len(ratios)
    deviation = sqrt(2 * weight_squares * (1 + 1 / (p - k)))
    mixing = aspect_ratio / p
    # The directions also mix with each other, which draws their variances together.
    drawn = [0.0] * k
    for i, first in enumerate(ratios):
        for j, second in enumerate(ratios[:i]):
            if gap := first - second:
                rate = second / first if gap > 0 else first / second
                coupling = mixing * first * second * _averaging(rate**power, step)
                pull = coupling * gap / (gap * gap + coupling + SMALLEST)
                drawn[i] += pull
                drawn[j] -= pull
    gains, hidden = [], []
    for contrast, pull in zip(ratios, drawn, strict=True):
        seen = min(max(((contrast - 1) / deviation - _UNSEEN) / (_SEEN - _UNSEEN), 0.0), 1.0)
        level = max(contrast, 1.0)
        spike = debias(level, mixing * (p - k) * _averaging(level**-power, step), 1.0)
        missed = spike + 1 - level + pull
        gains.append(max(1 + seen * missed / level, 0.5))
        hidden.append((1 - seen) * max(missed, 0.0))
    return gains, hidden


def _averaging(rate: float, step: float) -> float:
    """The error variance of iterated directions, over that of S's own eigenvectors.

    Their error is an AR(1) filter, at the `rate` of convergence, of the eigenvectors' AR(1) error.
    """
    rate = min(rate, 0.7)
    both = rate * (1 - step)
    return (1 - rate) * (1 + both) / ((1 + rate) * (1 - both))
