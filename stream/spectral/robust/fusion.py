"""The robust method's aggregator: weigh the venues, smooth over rounds, test each spike."""

from collections.abc import Mapping
from dataclasses import replace
from math import exp, sqrt
from operator import itemgetter

import numpy as np

from stream.arrays import State
from stream.spectral.estimate import Z95, Estimate, VenueShare
from stream.spectral.local import LEAST_DISPERSION, Evidence, LocalEstimate, bounded
from stream.spectral.maps import absorption_ratio
from stream.spectral.robust.health import Health
from stream.spectral.robust.smoother import Smoother, eigenvalues
from stream.spectral.weights import Fluctuations, fused_variance, normalised

_DETECTION_Z = 3.0
_LEAST_CONTRAST = 1.15
_MOST_CONTRAST = 10.0
_DETECTION_ROWS = 200
_DETECTION_STEP = 0.2

_WIDEST = 3.0
"""A cap on the logarithm of the factor by which an interval reaches past its eigenvalue."""


class RobustFusion:
    """Fuses reports that are linear in their rows."""

    def __init__(self, k: int, weighting: str) -> None:
        self._k, self._weighting = k, weighting
        self._fluctuations = Fluctuations(k)
        self._health = Health()
        self._smoother = Smoother(k + 1)
        self._contrast = [0.0] * k
        self._contrast_variance = 0.0
        self._rows = 0.0
        self._assets = 0.0
        self._widest, self._universe = "", 0

    def update(self, reports: Mapping[str, LocalEstimate], *, independent: bool) -> Estimate | None:
        k = self._k
        names, local, shares = [], [], {}
        for name in sorted(reports):
            report = reports[name]
            shares[name] = (0.0,) * k
            # Rows that are all zero come from a frozen feed, and say nothing of the market.
            if report.noise or any(report.spikes):
                names.append(name)
                local.append(report)
        if names:
            self._choose_universe(names, local)
            local = [_widened(report, self._universe) for report in local]
            evidence = [report.evidence or _gaussian(report) for report in local]
            weights = self._weights(names, local, evidence)
            for i, name in enumerate(names):
                shares[name] = tuple([row[i] for row in weights])
            seen = self._smooth(local, evidence, [*weights, weights[0]], independent)
            hidden = self._test(local, evidence, weights[0], independent)
        elif reports and self._smoother.values:
            shares = dict.fromkeys(shares, (1 / len(shares),) * k)
            seen = hidden = [0.0] * k
        else:
            return None
        return self._estimate(reports, shares, seen, hidden)

    def _choose_universe(self, names: list[str], local: list[LocalEstimate]) -> None:
        """The widest venue sets the universe, and keeps it while it is away."""
        if self._widest in names:
            self._universe = local[names.index(self._widest)].assets
        for name, report in zip(names, local, strict=True):
            if report.assets > self._universe:
                self._widest, self._universe = name, report.assets

    def _estimate(
        self,
        reports: Mapping[str, LocalEstimate],
        shares: dict[str, tuple[float, ...]],
        seen: list[float],
        hidden: list[float],
    ) -> Estimate:
        """Until here the spikes were in the order of their directions. Now the largest is first."""
        values, variances = self._smoother.values, self._smoother.variances
        order = sorted(range(self._k), key=values.__getitem__, reverse=True)
        ranked = itemgetter(*order) if self._k > 1 else tuple
        assets, venues = self._universe, {}
        for name, share in shares.items():
            report = reports[name]
            venues[name] = VenueShare(report.n, ranked(report.spikes), ranked(share))
            assets = max(assets, report.assets)

        noise = max(values[-1], 0.0)
        bar = _LEAST_CONTRAST + _DETECTION_Z * sqrt(self._contrast_variance)
        spikes, lower, upper, detected, instant = [], [], [], [], []
        for j in order:
            spike = values[j] if values[j] > 0 else 0.0
            # The error grows with the true eigenvalue, so the interval is even in its logarithm.
            reach = Z95 * sqrt(variances[j])
            stretch = exp(reach if reach < _WIDEST else _WIDEST)
            least = spike - (spike + noise) * (1 - 1 / stretch)
            found = self._contrast[j] > bar and spike > 0
            spikes.append(spike)
            detected.append(found)
            lower.append(least if found and least > 0 else 0.0)
            upper.append(spike + (spike + noise) * (stretch - 1) + hidden[j] * noise)
            instant.append(seen[j] if seen[j] > 0 else 0.0)
        return Estimate(
            np.array(spikes),
            np.array(lower),
            np.array(upper),
            np.array(detected),
            np.array(instant),
            noise,
            absorption_ratio(spikes, noise, self._assets),
            assets,
            venues,
        )

    def _weights(
        self, names: list[str], local: list[LocalEstimate], evidence: list[Evidence]
    ) -> list[list[float]]:
        k, last = self._k, self._smoother.values
        if len(names) == 1:
            return [[1.0]] * k
        rows = [report.n for report in local]
        first, noise, shape = [], [], []
        for r, e in zip(local, evidence, strict=True):
            level = max(e.levels[0], r.noise) / self._universe
            first.append((level, max(e.dispersion[0], e.batch_dispersion[0]) / r.n))
            noise.append((r.noise, max(e.dispersion[k], e.batch_dispersion[k]) / r.n))
            contrast = e.contrast[0] + max(e.contrast[0] - 1, 0.0) * (1 / r.synchrony - 1)
            shape.append((contrast / r.assets, 2 * (1 + 1 / (r.assets - k)) / r.n))
        expected = None
        if last:
            level, floor = eigenvalues([last[0], last[k]])
            expected = level / self._assets, floor, level / floor / self._assets
        trust = self._health.trust(names, rows, (first, noise, shape), expected)
        if self._weighting == "adaptive":
            scores = self._fluctuations.scores(names, [r.spikes for r in local], last or [0.0] * k)
            return [normalised([s * t for s, t in zip(row, trust, strict=True)]) for row in scores]
        if self._weighting == "uniform":
            return [normalised(trust)] * k
        # Every venue's rows are as dispersed as the market's, so precision goes by their number.
        # A row that is stale, or holds a part of the universe, says less.
        worth = [r.n * r.synchrony * (r.assets / self._universe) for r in local]
        return [normalised([n * t for n, t in zip(worth, trust, strict=True)])] * k

    def _smooth(
        self,
        local: list[LocalEstimate],
        evidence: list[Evidence],
        weights: list[list[float]],
        independent: bool,
    ) -> list[float]:
        """Fuse each eigenvalue and the noise, and hand the smoother this round's spikes."""
        k, levels, foreseen, batch = self._k, [], [], []
        # Independent errors add as variances, and shared ones as standard deviations.
        power = 1.0 if independent else 0.5
        for j, shares in enumerate(weights):
            level = usual = own = 0.0
            for i, share in enumerate(shares):
                r, e = local[i], evidence[i]
                part = share * (e.levels[j] if j < k else r.noise)
                level += part
                usual += (share * share * (e.dispersion[j] + LEAST_DISPERSION) / r.n) ** power
                own += (part * part * e.batch_dispersion[j] / r.n) ** power
            levels.append(level)
            foreseen.append(usual ** (1 / power))
            batch.append(own ** (1 / power) / level / level if level else 0.0)
        seen = [level - levels[k] for level in levels]
        seen[k] = levels[k]
        self._smoother.update(seen, foreseen, batch)
        return seen

    def _test(
        self,
        local: list[LocalEstimate],
        evidence: list[Evidence],
        weights: list[float],
        independent: bool,
    ) -> list[float]:
        """Smooth each direction's contrast, and the variance that it would have without a spike.

        Returns the spikes that could be there unseen, over the noise.
        """
        k, null = self._k, []
        contrast, hidden, self._assets = [0.0] * k, [0.0] * k, 0.0
        for i, weight in enumerate(weights):
            r, e = local[i], evidence[i]
            null.append(2 * (1 + 1 / (r.assets - k)) / r.n)
            self._assets += weight * self._universe
            for j, own in enumerate(e.contrast):
                contrast[j] += weight * (own if own < _MOST_CONTRAST else _MOST_CONTRAST)
                hidden[j] += weight * e.hidden[j]
        variance = fused_variance(weights, null, independent)
        rows = 2 / variance
        step = max(
            min(rows / (rows + _DETECTION_ROWS), _DETECTION_STEP), rows / (rows + self._rows)
        )
        self._rows += rows
        self._contrast_variance = (1 - step) ** 2 * self._contrast_variance + step**2 * variance
        for j in range(k):
            self._contrast[j] += step * (contrast[j] - self._contrast[j])
        return hidden

    def snapshot(self) -> State:
        return {
            "fluctuations": self._fluctuations.snapshot(),
            "health": self._health.snapshot(),
            "smoother": self._smoother.snapshot(),
            "contrast": list(self._contrast),
            "contrast_variance": self._contrast_variance,
            "rows": self._rows,
            "assets": self._assets,
            "universe": [self._widest, self._universe],
        }

    def restore(self, state: State) -> None:
        self._fluctuations.restore(state["fluctuations"])
        self._health.restore(state["health"])
        self._smoother.restore(state["smoother"])
        self._contrast = list(state["contrast"])
        self._contrast_variance = state["contrast_variance"]
        self._rows, self._assets = state["rows"], state["assets"]
        self._widest, self._universe = state.get("universe", ("", 0))


def _widened(report: LocalEstimate, universe: int) -> LocalEstimate:
    """The report as if of `universe` assets. The market's spike grows in step with their number."""
    if report.assets == universe:
        return report
    evidence = report.evidence or _gaussian(report)
    first, *others = evidence.levels
    level = bounded(report.noise + (first - report.noise) * universe / report.assets)
    return replace(
        report,
        spikes=(bounded(level - report.noise), *report.spikes[1:]),
        evidence=replace(evidence, levels=(level, *others)),
    )


def _gaussian(report: LocalEstimate) -> Evidence:
    """What Gaussian rows would have shown, for a report that carries no evidence."""
    k, noise = len(report.spikes), report.noise
    levels = tuple([spike + noise for spike in report.spikes])
    dispersion = (*[2.0] * k, 2 / (report.assets - k))
    contrast = tuple([level / noise if noise else _MOST_CONTRAST for level in levels])
    return Evidence(levels, dispersion, dispersion, contrast, (0.0,) * k)
