"""A number for each of the k spikes and, last, one for the noise."""

from typing import TypeAlias

from stream.spectral.local import SMALLEST

Spectrum: TypeAlias = list[float]
"""Plain floats, because on so few numbers a call to NumPy costs more than the arithmetic."""


def eigenvalues(spectrum: Spectrum) -> Spectrum:
    """λ + σ² for each spike, and σ². None is below the noise."""
    noise = max(spectrum[-1], SMALLEST)
    return [spike + noise if spike > 0 else noise for spike in spectrum[:-1]] + [noise]


def towards(old: list[float], new: list[float], step: float) -> list[float]:
    """One step of an exponential mean."""
    return [x + step * (new[j] - x) for j, x in enumerate(old)]
