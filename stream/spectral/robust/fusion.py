"""The robust method's aggregator: weigh the venues, smooth over rounds, test each spike."""

from collections.abc import Mapping
from operator import itemgetter

import numpy as np

from stream.arrays import Floats
from stream.spectral.estimate import Z95, Estimate, VenueShare
from stream.spectral.local import LEAST_DISPERSION, LocalEstimate
from stream.spectral.maps import absorption_ratio
from stream.spectral.robust.detection import Detection
from stream.spectral.robust.health import Health, Measures
from stream.spectral.robust.reports import Reports, variance_of_mean, weighted_sum
from stream.spectral.robust.smoother import Smoother, eigenvalues
from stream.spectral.robust.spectrum import Spectrum
from stream.spectral.weights import Fluctuations

_WIDEST = 3.0
"""A cap on the logarithm of the factor by which an interval reaches past its eigenvalue."""

_SYNCHRONY_ERROR = 0.15
"""The relative error of a first eigenvalue that is corrected for stale prices, over the share of
the covariance that was put back. It lasts from round to round, so smoothing does not shrink it."""

_TINY = 1e-300


class RobustFusion:
    """Fuses reports that are linear in their rows. Weights are venues × spikes."""

    _fluctuations: Fluctuations
    _health: Health
    _smoother: Smoother | None
    _detection: Detection
    _widest_venue: str
    _universe: int
    """How many assets the widest venue lists, or listed when it was last heard."""
    _assets: float
    """How many assets the smoother's estimate is of."""
    _correction_variance: Floats
    """The relative variance that the correction for stale prices adds to each eigenvalue."""

    def __init__(self, k: int, weighting: str) -> None:
        self._k, self._weighting = k, weighting
        self._fluctuations = Fluctuations(k)
        self._health = Health()
        self._smoother = None
        self._detection = Detection(k)
        self._widest_venue, self._universe, self._assets = "", 0, 0.0
        self._correction_variance = np.zeros(k)

    def update(self, reports: Mapping[str, LocalEstimate], *, independent: bool) -> Estimate | None:
        names = sorted(reports)
        # Rows that are all zero come from a frozen feed, and say nothing of the market.
        moving = [name for name in names if reports[name].noise or any(reports[name].spikes)]
        if not moving:
            if not (names and self._smoother):
                return None
            equal, nothing = np.full((len(names), self._k), 1 / len(names)), np.zeros(self._k)
            return self._estimate(self._smoother, reports, names, equal, nothing, nothing)

        table = self._in_one_universe(Reports.of(reports, moving))
        weights = self._weights(table)
        observed, variance, batch_variance = _fuse(table, weights, independent)
        if self._smoother:
            self._smoother.update(observed, variance, batch_variance)
        else:
            self._smoother = Smoother.start(observed, variance)
        self._assets = float(self._universe)
        restored = weights[:, 0].dot(1 - table.synchrony)
        self._correction_variance[0] = (_SYNCHRONY_ERROR * restored) ** 2
        self._detection.update(table, weights[:, 0], independent)
        undetected = weights[:, 0].dot(table.undetected)
        return self._estimate(self._smoother, reports, moving, weights, observed.spikes, undetected)

    def _in_one_universe(self, reports: Reports) -> Reports:
        """The widest venue sets the universe, and keeps it while it is away."""
        if self._widest_venue in reports.names:
            self._universe = int(reports.assets[reports.names.index(self._widest_venue)])
        if reports.assets[widest := reports.assets.argmax()] > self._universe:
            self._widest_venue, self._universe = reports.names[widest], int(reports.assets[widest])
        return reports.rescaled(self._universe)

    def _weights(self, reports: Reports) -> Floats:
        if len(reports.names) == 1:
            return np.ones((1, self._k))
        trust = self._health.trust(reports, self._universe, self._expected())
        scores = self._scores(reports) * trust[:, None]
        weights: Floats = scores / scores.sum(axis=0)
        return weights

    def _scores(self, reports: Reports) -> Floats:
        """The weights, before health is counted and before they are made to sum to 1."""
        if self._weighting == "adaptive":
            last = self._smoother.estimate.spikes.tolist() if self._smoother else [0.0] * self._k
            scores = self._fluctuations.scores(reports.names, reports.spikes.tolist(), last)
            return np.array(scores).T
        if self._weighting == "uniform":
            return np.ones_like(reports.spikes)
        # Every venue's rows are as dispersed as the market's, so precision goes by their number.
        # A row that is stale, or holds a part of the universe, says less.
        rows = reports.n * reports.synchrony * (reports.assets / self._universe)
        return rows[:, None].repeat(self._k, axis=1)

    def _expected(self) -> Measures[float] | None:
        if not self._smoother:
            return None
        last = eigenvalues(self._smoother.estimate)
        first = last.spikes.item(0) / self._assets
        return Measures(eigenvalue=first, noise=last.noise, contrast=first / last.noise)

    def _estimate(
        self,
        smoother: Smoother,
        reports: Mapping[str, LocalEstimate],
        weighted: list[str],
        weights: Floats,
        instant: Floats,
        undetected: Floats,
    ) -> Estimate:
        """Until here the spikes were in the order of their directions. Now the largest is first."""
        spikes, noise = np.maximum(smoother.estimate.spikes, 0.0), max(smoother.estimate.noise, 0.0)
        detected = self._detection.detected & (spikes > 0)
        variances = smoother.variance.spikes + self._correction_variance
        lower, upper = _interval(spikes, noise, variances)
        order = (-smoother.estimate.spikes).argsort(kind="stable")
        return Estimate(
            spikes=spikes[order],
            lower=(np.maximum(lower, 0.0) * detected)[order],
            upper=(upper + undetected * noise)[order],
            detected=detected[order],
            instant=np.maximum(instant, 0.0)[order],
            noise=noise,
            absorption_ratio=absorption_ratio(spikes.tolist(), noise, self._assets),
            assets=max(self._universe, *[report.assets for report in reports.values()]),
            venues=_shares(reports, weighted, weights, order.tolist()),
        )


def _fuse(
    reports: Reports, weights: Floats, independent: bool
) -> tuple[Spectrum, Spectrum, Spectrum]:
    """The round's spikes and noise, and their relative variances: usual, and of its own rows."""
    eigenvalue, variance, batch_variance = _mean(
        weights,
        reports.eigenvalues,
        reports.dispersion,
        reports.batch_dispersion,
        reports.n[:, None],
        independent,
    )
    noise, noise_variance, noise_batch_variance = _mean(
        weights[:, 0],
        reports.noise,
        reports.noise_dispersion,
        reports.noise_batch_dispersion,
        reports.n,
        independent,
    )
    return (
        Spectrum(eigenvalue - noise, float(noise)),
        Spectrum(variance, float(noise_variance)),
        Spectrum(batch_variance, float(noise_batch_variance)),
    )


def _mean(
    weights: Floats, values: Floats, usual: Floats, batch: Floats, n: Floats, independent: bool
) -> tuple[Floats, Floats, Floats]:
    """The mean over venues, and its relative variance by the `usual` and the `batch` dispersion."""
    mean = weighted_sum(weights, values)
    shares = weights * values / (mean + _TINY)
    variance = variance_of_mean(weights, (usual + LEAST_DISPERSION) / n, independent)
    return mean, variance, variance_of_mean(shares, batch / n, independent)


def _interval(spikes: Floats, noise: float, variances: Floats) -> tuple[Floats, Floats]:
    """The error grows with the true eigenvalue, so the interval is even in its logarithm."""
    reach = np.minimum(Z95 * np.sqrt(variances), _WIDEST)
    eigenvalue = spikes + noise
    return spikes + eigenvalue * np.expm1(-reach), spikes + eigenvalue * np.expm1(reach)


def _shares(
    reports: Mapping[str, LocalEstimate], weighted: list[str], weights: Floats, order: list[int]
) -> dict[str, VenueShare]:
    """Every venue's part, with its spikes in `order`. Those not `weighted` had none."""
    by_venue = zip(*weights.T.take(order, axis=0).tolist(), strict=True)
    rows = dict(zip(weighted, by_venue, strict=True))
    ranked, none = itemgetter(*order) if len(order) > 1 else tuple, (0.0,) * len(order)
    return {
        name: VenueShare(reports[name].n, ranked(reports[name].spikes), rows.get(name, none))
        for name in sorted(reports)
    }
