"""The robust method's aggregator: weigh the venues, smooth over rounds, test each spike."""

from collections.abc import Mapping
from math import expm1, sqrt
from operator import itemgetter

import numpy as np

from stream.arrays import Floats
from stream.spectral.estimate import Z95, Estimate, VenueShare
from stream.spectral.local import LEAST_DISPERSION, LocalEstimate
from stream.spectral.maps import absorption_ratio
from stream.spectral.robust.detection import Detection
from stream.spectral.robust.health import Health, Measures
from stream.spectral.robust.reports import Reports
from stream.spectral.robust.smoother import Smoother
from stream.spectral.robust.spectrum import Spectrum, eigenvalues
from stream.spectral.weights import Fluctuations

_WIDEST = 3.0
"""A cap on the logarithm of the factor by which an interval reaches past its eigenvalue."""

_SYNCHRONY_ERROR = 0.15
"""The relative error of a first eigenvalue that is corrected for stale prices, over the share of
the covariance that was put back. It lasts from round to round, so smoothing does not shrink it."""

_TINY = 1e-300


class RobustFusion:
    """Fuses reports that are linear in their rows. Weights are venues × series: the spikes, then
    the noise, which is weighted like the first spike.
    """

    _fluctuations: Fluctuations
    _health: Health
    _smoother: Smoother | None
    _detection: Detection
    _widest_venue: str
    _universe: int
    """How many assets the widest venue lists, or listed when it was last heard."""
    _assets: float
    """How many assets the smoother's estimate is of."""
    _correction_variance: list[float]
    """The relative variance that the correction for stale prices adds to each eigenvalue."""

    def __init__(self, k: int, weighting: str) -> None:
        self._k, self._weighting = k, weighting
        self._sole_weights = np.ones((1, k + 1))
        self._fluctuations = Fluctuations(k)
        self._health = Health()
        self._smoother = None
        self._detection = Detection(k)
        self._widest_venue, self._universe, self._assets = "", 0, 0.0
        self._correction_variance = [0.0] * k

    def update(self, reports: Mapping[str, LocalEstimate], *, independent: bool) -> Estimate | None:
        names = sorted(reports)
        # Rows that are all zero come from a frozen feed, and say nothing of the market.
        moving = [name for name in names if reports[name].noise or any(reports[name].spikes)]
        if not moving:
            if not (names and self._smoother):
                return None
            equal, nothing = np.full((len(names), self._k), 1 / len(names)), [0.0] * self._k
            return self._estimate(self._smoother, reports, names, equal, nothing, nothing)

        self._set_universe({name: reports[name].assets for name in moving})
        table = Reports.of(reports, moving, self._universe)
        weights = self._weights(table)
        observed, variance, batch_variance = _fuse(table, weights, independent)
        if self._smoother:
            self._smoother.update(observed, variance, batch_variance)
        else:
            self._smoother = Smoother.start(observed, variance)
        self._assets = float(self._universe)
        first = weights[:, 0]
        restored = 1 - float(first.dot(table.synchrony))
        self._correction_variance[0] = (_SYNCHRONY_ERROR * restored) ** 2
        self._detection.update(table, first, independent)
        undetected = first.dot(table.undetected).tolist()
        return self._estimate(self._smoother, reports, moving, weights, observed, undetected)

    def _set_universe(self, assets: dict[str, int]) -> None:
        """The widest venue sets the universe, and keeps it while it is away."""
        self._universe = assets.get(self._widest_venue, self._universe)
        for name, count in assets.items():
            if count > self._universe:
                self._widest_venue, self._universe = name, count

    def _weights(self, reports: Reports) -> Floats:
        if len(reports.names) == 1:
            return self._sole_weights
        trust = self._health.trust(reports, self._universe, self._expected())
        scores = self._scores(reports) * trust[:, None]
        weights: Floats = scores / scores.sum(axis=0)
        return weights

    def _scores(self, reports: Reports) -> Floats:
        """The weights, before health is counted and before they are made to sum to 1."""
        if self._weighting == "adaptive":
            last = self._smoother.estimate if self._smoother else [0.0] * self._k
            scores = self._fluctuations.scores(reports.names, reports.spikes.tolist(), last)
            return np.array([*scores, scores[0]]).T
        if self._weighting == "uniform":
            return np.ones_like(reports.eigenvalues)
        # Every venue's rows are as dispersed as the market's, so precision goes by their number.
        # A row that is stale, or holds a part of the universe, says less.
        rows = reports.n * reports.synchrony * (reports.assets / self._universe)
        return rows[:, None].repeat(self._k + 1, axis=1)

    def _expected(self) -> Measures[float] | None:
        if not self._smoother:
            return None
        first, *_, noise = eigenvalues(self._smoother.estimate)
        first /= self._assets
        return Measures(eigenvalue=first, noise=noise, contrast=first / noise)

    def _estimate(
        self,
        smoother: Smoother,
        reports: Mapping[str, LocalEstimate],
        weighted: list[str],
        weights: Floats,
        instant: list[float],
        undetected: list[float],
    ) -> Estimate:
        """Until here the spikes were in the order of their directions. Now the largest is first."""
        series, stands_out = smoother.series, self._detection.detected
        noise = max(series[-1].estimate, 0.0)
        order = sorted(range(self._k), key=lambda j: -series[j].estimate)
        ranked, detected = [], []
        for j in order:
            spike = max(series[j].estimate, 0.0)
            variance = series[j].variance + self._correction_variance[j]
            lower, upper = _interval(spike, noise, variance)
            detected.append(found := stands_out[j] and spike > 0)
            lower, upper = max(lower, 0.0) if found else 0.0, upper + undetected[j] * noise
            ranked.append((spike, lower, upper, max(instant[j], 0.0)))
        spikes, lowers, uppers, instants = zip(*ranked, strict=True)
        return Estimate(
            spikes=np.array(spikes),
            lower=np.array(lowers),
            upper=np.array(uppers),
            detected=np.array(detected),
            instant=np.array(instants),
            noise=noise,
            absorption_ratio=absorption_ratio(spikes, noise, self._assets),
            assets=max(self._universe, *[report.assets for report in reports.values()]),
            venues=_shares(reports, weighted, weights, order),
        )


def _fuse(
    reports: Reports, weights: Floats, independent: bool
) -> tuple[Spectrum, Spectrum, Spectrum]:
    """The round's spikes and noise, and their relative variances: usual, and of its own rows."""
    w, eigenvalue = weights.T, reports.eigenvalues.T
    usual, batch = reports.dispersion.T + LEAST_DISPERSION, reports.batch_dispersion.T
    mean = np.vecdot(w, eigenvalue)
    shares = w * eigenvalue / (mean[:, None] + _TINY)
    *spiked, noise = mean.tolist()
    observed = [value - noise for value in spiked] + [noise]
    return (
        observed,
        _variance_of_mean(w, usual / reports.n, independent),
        _variance_of_mean(shares, batch / reports.n, independent),
    )


def _variance_of_mean(w: Floats, variances: Floats, independent: bool) -> Spectrum:
    """For each row: Σw²v over the venues, or (Σw√v)² if they all make the same error."""
    total = np.vecdot(w * w, variances) if independent else np.vecdot(w, np.sqrt(variances)) ** 2
    return list(total.tolist())


def _interval(spike: float, noise: float, variance: float) -> tuple[float, float]:
    """The error grows with the true eigenvalue, so the interval is even in its logarithm."""
    reach, eigenvalue = min(Z95 * sqrt(variance), _WIDEST), spike + noise
    return spike + eigenvalue * expm1(-reach), spike + eigenvalue * expm1(reach)


def _shares(
    reports: Mapping[str, LocalEstimate], weighted: list[str], weights: Floats, order: list[int]
) -> dict[str, VenueShare]:
    """Every venue's part, with its spikes in `order`. Those not `weighted` had none."""
    ranked = itemgetter(*order) if len(order) > 1 else lambda values: (values[0],)
    rows, none = dict(zip(weighted, weights.tolist(), strict=True)), [0.0] * len(order)
    return {
        name: VenueShare(report.n, ranked(report.spikes), ranked(rows.get(name, none)))
        for name, report in sorted(reports.items())
    }
