"""A forecast covariance, kept as its factors so that no p × p matrix is needed to use it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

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
    """Σ = B Bᵀ + diag(specific), with a row of B for each asset and a column for each factor.

    >>> Covariance.of(np.array([1.0, 2.0]), np.array([[0.5], [0.5]])).matrix().tolist()
    [[1.0, 0.5], [0.5, 4.0]]
    """

    exposures: Floats
    specific: Floats

    @classmethod
    def of(cls, deviations: Floats, loadings: Floats) -> Self:
        """A loading is an asset's correlation with a factor."""
        specific = deviations**2 * (1 - np.vecdot(loadings, loadings))
        return cls(deviations[:, None] * loadings, specific)

    @property
    def deviations(self) -> Floats:
        return np.asarray(np.sqrt(np.vecdot(self.exposures, self.exposures) + self.specific))

    @property
    def loadings(self) -> Floats:
        return self.exposures / np.maximum(self.deviations, 1e-300)[:, None]

    def matrix(self) -> Floats:
        return self.exposures @ self.exposures.T + np.diag(self.specific)

    def risk(self, positions: Floats) -> Risk:
        factors = positions.dot(self.exposures)
        contributions = positions * (self.exposures.dot(factors) + self.specific * positions)
        return Risk(sum(contributions.tolist()), contributions, float(factors.dot(factors)))
