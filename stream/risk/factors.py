"""From a tracker's memory to a factor model of the assets' correlations, C = L Lᵀ + diag(ψ).

The spiked model takes every asset's own noise to be equal, and in a market it is not. So each
asset is divided by its specific deviation, which makes it so, and the tracker's directions are
iterated there, together with spare ones for a market with more than k factors. Each factor gets
the variance that fresh rows would show along it (Donoho, Gavish and Johnstone, 2018).
"""

import numpy as np

from stream.arrays import Floats
from stream.spectral.maps import attenuate, spike_behind
from stream.spectral.subspace import Subspace

MOST_FACTORS = 20
_ASSETS_PER_FACTOR = 3
_LEAST_SPECIFIC = 0.01
"""No asset is all factors, so the covariance is never singular."""
_ITERATIONS = 3


def factor_loadings(subspace: Subspace, *, corrected: bool = True) -> Floats:
    """L: a row an asset and a column a factor, the largest first, with at least k columns.

    A factor that is lost in the noise has loadings of 0. Without the correction, which only a
    study leaves out, the factors that are kept have the variance of the rows that taught them.
    """
    correlation = subspace.covariance()
    deviations = np.sqrt(np.maximum(correlation.diagonal(), 1e-300))
    correlation /= deviations
    correlation /= deviations[:, None]

    k, p = subspace.directions.shape
    spare = max(min(p // _ASSETS_PER_FACTOR, MOST_FACTORS) - k, 0)
    basis = np.vstack([subspace.directions, np.random.default_rng(0).normal(size=(spare, p))]).T
    specific = np.ones((p, 1))
    for _ in range(_ITERATIONS):
        root = np.sqrt(specific)
        basis = np.linalg.qr(correlation @ (basis / root) / root)[0]
        image = correlation @ (basis / root) / root
        eigenvalues, rotation = np.linalg.eigh(basis.T @ image)
        eigenvalues, rotation = eigenvalues[::-1], rotation[:, ::-1]
        total = float((1 / specific).sum())
        spikes = _spikes(eigenvalues, total, p, subspace.aspect_ratio, corrected)
        loadings = root * (basis @ rotation) * np.sqrt(spikes)
        common = np.square(loadings).sum(axis=1, keepdims=True)
        specific, basis = np.maximum(1 - common, _LEAST_SPECIFIC), image

    loadings /= np.sqrt(common + specific)
    # A factor's sign means nothing, so its loadings are made to sum to 0 or more.
    loadings *= np.where(loadings.sum(axis=0) < 0, -1, 1)
    return np.ascontiguousarray(loadings[:, : max(k, np.count_nonzero(spikes))])


def _spikes(
    eigenvalues: Floats, total: float, p: int, aspect_ratio: float, corrected: bool
) -> Floats:
    """Each direction's variance above the noise, up to the first that does not stand out."""
    rest = (total - eigenvalues.cumsum()) / (p - np.arange(1, len(eigenvalues) + 1))
    rest = np.maximum(rest, _LEAST_SPECIFIC)
    stands_out = [spike_behind(x, aspect_ratio) > 0 for x in (eigenvalues / rest).tolist()]
    count = [*stands_out, False].index(False)
    spikes, noise = np.zeros(len(eigenvalues)), rest[max(count - 1, 0)]
    for j, eigenvalue in enumerate((eigenvalues[:count] / noise).tolist()):
        fresh = attenuate(spike_behind(eigenvalue, aspect_ratio), aspect_ratio, noise=1.0)
        spikes[j] = noise * max((fresh if corrected else eigenvalue) - 1, 0.0)
    return spikes
