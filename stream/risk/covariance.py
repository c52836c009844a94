"""A forecast covariance, kept as its factors so that no p × p matrix is needed to use it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream.arrays import Floats


class Risk(NamedTuple):
    """Of positions w."""

    variance: float
    """wᵀΣw."""
    contributions: Floats
    """wᵢ(Σw)ᵢ, which add up to the variance."""
    from_factors: float
    """The part of the variance that the assets share."""


@dataclass(frozen=True, slots=True, eq=False)
class Covariance:
    """Σ = D (L Lᵀ + diag ψ) D, where ψ is what makes the diagonal within the brackets 1.

    >>> Covariance(np.array([1.0, 2.0]), np.array([[0.5], [0.5]])).matrix().tolist()
    [[1.0, 0.5], [0.5, 4.0]]
    """

    deviations: Floats
    """D, for each asset."""
    loadings: Floats
    """L: each asset's correlation with each factor."""

    def matrix(self) -> Floats:
        correlation = self.loadings @ self.loadings.T
        np.fill_diagonal(correlation, 1.0)
        return correlation * np.outer(self.deviations, self.deviations)

    def risk(self, positions: Floats) -> Risk:
        exposures = positions * self.deviations
        factors = exposures.dot(self.loadings)
        specific = 1 - np.vecdot(self.loadings, self.loadings)
        contributions = exposures * (self.loadings.dot(factors) + specific * exposures)
        return Risk(float(contributions.sum()), contributions, float(factors.dot(factors)))
