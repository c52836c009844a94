"""Algorithm 1 of Yan, Hu, Zhang and Li, "Distributed Online Estimation of Spiked Eigenvalues
with Adaptive Weighting under Persistent Aspect Ratio Heterogeneity".

Each node measures fresh rows along last round's directions, undoes the attenuation that its
own aspect ratio causes, and only then learns from them. The aggregator averages and smooths.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import sqrt

import numpy as np

from stream.arrays import Floats, Ints
from stream.spectral.estimate import Z95, Estimate, VenueShare
from stream.spectral.local import SMALLEST, LocalEstimate, bounded
from stream.spectral.maps import absorption_ratio, debias, debiased_variance
from stream.spectral.subspace import Subspace
from stream.spectral.weights import MIXING, Fluctuations, dot, fused_variance, normalised


@dataclass(frozen=True, slots=True)
class Schedule:
    """A step size that decays as in the paper, but to a floor, so that a service never freezes."""

    first: float
    floor: float

    def at(self, rounds: int) -> float:
        return max(self.first / (1 + 0.003 * rounds), self.floor)


ALPHA = Schedule(0.2, 0.05)
BETA = Schedule(0.5, 0.125)


class PaperTracker:
    """The node's half of Algorithm 1."""

    _subspace: Subspace
    _batches: int

    def __init__(self, k: int, p: int, alpha: Schedule, seed: int) -> None:
        self._alpha = alpha
        self._subspace = Subspace(k, p, seed)
        self._batches = 0

    @property
    def subspace(self) -> Subspace:
        return self._subspace

    @property
    def directions(self) -> Floats:
        return self._subspace.directions

    def update(self, rows: Floats) -> LocalEstimate | None:
        if not (n := len(rows)):
            return None
        rows = np.array(rows, dtype=np.float64, order="C")
        scores = self._subspace.directions @ rows.T
        report = self._measure(n, np.vecdot(scores, scores) / n, float(np.vdot(rows, rows)) / n)
        self._subspace.learn(rows, self._alpha.at(self._batches), n)
        self._subspace.iterate()
        return report

    def update_covariance(self, covariance: Floats, n: int) -> LocalEstimate:
        """The same as `update`, given only the second moments of the n rows."""
        directions = self._subspace.directions
        rayleigh = np.vecdot(directions @ covariance, directions)
        report = self._measure(n, rayleigh, float(covariance.trace()))
        self._subspace.learn_covariance(covariance, self._alpha.at(self._batches), n)
        self._subspace.iterate()
        return report

    def _measure(self, n: int, rayleigh: Floats, trace: float) -> LocalEstimate:
        p, statistics = self._subspace.assets, rayleigh.tolist()
        if not self._batches:
            # The paper's S₀ = I, in the units of the data.
            self._subspace.fill(trace / p)
        self._batches += 1
        noise = bounded((trace - sum(statistics)) / (p - len(statistics)))
        aspect_ratio = self._subspace.aspect_ratio
        spikes = tuple([bounded(debias(r, aspect_ratio, noise)) for r in statistics])
        return LocalEstimate(n, p, spikes, noise, aspect_ratio)

    def reindex(self, source: Ints) -> None:
        if not self._subspace.reindex(source):
            self._batches = 0


class PaperFusion:
    """The server's half of Algorithm 1, with the variance recursion that gives its interval."""

    _fluctuations: Fluctuations
    _rounds: int
    _spikes: list[float]
    _variances: list[float]
    _noise: float

    def __init__(
        self, k: int, weighting: str, beta: Schedule = BETA, mixing: float = MIXING
    ) -> None:
        self._weighting, self._beta = weighting, beta
        self._fluctuations = Fluctuations(k, mixing)
        self._rounds = 0
        self._spikes = [0.0] * k
        self._variances = [0.0] * k
        self._noise = 0.0

    def update(self, reports: Mapping[str, LocalEstimate], *, independent: bool) -> Estimate | None:
        if not reports:
            return None
        names = sorted(reports)
        local = [reports[name] for name in names]
        weights = [normalised(scores) for scores in self._scores(names, local)]
        self._rounds += 1
        beta = self._beta.at(self._rounds)
        instant = []
        for j, shares in enumerate(weights):
            instant.append(dot(shares, [report.spikes[j] for report in local]))
            self._spikes[j] += beta * (instant[j] - self._spikes[j])
            fresh = fused_variance(shares, _variances(self._spikes[j], local), independent)
            self._variances[j] = (1 - beta) ** 2 * self._variances[j] + beta**2 * fresh
        self._noise += beta * (dot(weights[0], [report.noise for report in local]) - self._noise)

        assets = [report.assets for report in local]
        spikes = np.array(self._spikes)
        reach = np.array([Z95 * sqrt(variance) for variance in self._variances])
        return Estimate(
            spikes=spikes,
            lower=spikes - reach,
            upper=spikes + reach,
            detected=spikes > reach,
            instant=np.array(instant),
            noise=self._noise,
            absorption_ratio=absorption_ratio(self._spikes, self._noise, dot(weights[0], assets)),
            assets=max(assets),
            venues={
                name: VenueShare(report.n, report.spikes, shares)
                for name, report, shares in zip(
                    names, local, zip(*weights, strict=True), strict=True
                )
            },
        )

    def _scores(self, names: list[str], local: list[LocalEstimate]) -> list[list[float]]:
        if self._weighting == "adaptive":
            return self._fluctuations.scores(names, [r.spikes for r in local], self._spikes)
        if self._weighting == "uniform":
            return [[1.0] * len(local) for _ in self._spikes]
        # At last round's fused spike: at its own, a venue would gain weight by reading low.
        return [
            [1 / max(variance, SMALLEST**2) for variance in _variances(spike, local)]
            for spike in self._spikes
        ]


def _variances(spike: float, local: list[LocalEstimate]) -> list[float]:
    return [debiased_variance(spike, r.aspect_ratio, r.noise) / r.n for r in local]
