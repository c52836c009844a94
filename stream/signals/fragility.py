"""How tightly a market is coupled: fragility, its shift, and centrality. See docs/signals.md.

Returns are summed into samples of at least 15 minutes, so that assets which trade a moment apart
still move together. Samples wait in a list, and the covariance is decomposed once a period.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.columns import positions, spread
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.runtime.times import DAY, HOUR, MINUTE
from stream.signals.covariance import SlowCovariance
from stream.signals.declaration import (
    Chart,
    ClosedRound,
    Finite,
    Key,
    Line,
    Readings,
    Share,
    Signal,
)
from stream.signals.fading import FadingMean

CENTRAL_ASSETS = 5
FRAGILE_ABOVE = 1.0
"""The `fragility_shift` above which the market is called fragile."""

_SAMPLE = 15 * MINUTE
_HALF_LIFE, _LEAST_HALF_LIFE_SAMPLES = 14 * DAY, 250
_SHORT_WINDOW = 15 / 250
"""The shift's short window as a share of its long one, which is a half-life."""
_LEAST_SAMPLES = 96
_PERIOD = 4 * HOUR
_WIDE, _LEAST_WIDE_PERIOD = 300, 5
"""Past this many assets the period is so many samples or more, and grows as p², because a
decomposition's cost grows as p³."""
_NARROW, _CENTRALITY_RENEWALS = 100, 10
"""Past this many assets, eigenvectors are found only so many times in a half-life."""
_LEAST_FADE_ROUNDS = 20


@dataclass(frozen=True, slots=True)
class Coupling:
    fragility: float
    shift: float | None
    centrality: dict[str, float]
    """Empty if it was not renewed."""


def absorbed(eigenvalues: Floats, assets: float) -> Floats:
    """The top fifth of the eigenvalues of that many assets, the last of them in part."""
    count = max(assets / 5, 1.0)
    return np.asarray(eigenvalues * (count - np.arange(len(eigenvalues))).clip(0, 1))


def centrality(eigenvalues: Floats, eigenvectors: Floats) -> Floats:
    """Each asset's share of each eigenvector's absolute loadings, averaged by the eigenvalues."""
    loadings = abs(eigenvectors)
    return np.asarray(loadings.dot(eigenvalues / loadings.sum(axis=0)) / eigenvalues.sum())


def standardised_shift(history: Floats, short: int) -> float:
    """(The mean of the latest `short` − the mean of all) / the deviation of all."""
    gaps = history - history.sum() / len(history)
    return float(gaps[-short:].mean()) / max(math.sqrt(gaps.dot(gaps) / len(gaps)), 1e-6)


def _half_life(spacing: int) -> int:
    """In samples that are `spacing` apart."""
    return max(_HALF_LIFE // spacing, _LEAST_HALF_LIFE_SAMPLES)


def history_needed(interval: int) -> int:
    """How long after the warm-up the shift is first known, on bars of this length."""
    spacing = max(interval, _SAMPLE)
    quarter = _half_life(spacing) // 4
    return (max(quarter, _LEAST_SAMPLES) + quarter) * spacing + max(_PERIOD, spacing)


class Fragility:
    """Kritzman, Li, Page and Rigobon's (2011) absorption ratio, for one venue."""

    latest: Coupling | None
    _covariance: SlowCovariance
    _symbols: tuple[str, ...]
    _waiting: list[Floats]
    """Samples over `_symbols` that the covariance has yet to learn. The last may be unfinished."""
    _last_sample: int | None
    """When the latest sample began."""
    _spacing: int
    """The shortest time yet between two samples: the bar, if that is 15 minutes or more."""
    _learnt: int
    _history: Floats
    """The fragility at each sample of the last half-life."""

    def __init__(self) -> None:
        self.latest, self._covariance = None, SlowCovariance()
        self._symbols, self._waiting, self._last_sample = (), [], None
        self._spacing, self._learnt, self._history = DAY, 0, np.empty(0)

    def update(self, rows: Rows, directions: Floats) -> Readings:
        readings: Readings = {}
        returns = rows.returns
        renewed = returns is not None and self.learn(rows.symbols, rows.times, returns, rows.end)
        if latest := self.latest:
            readings["fragility"] = latest.fragility
            if latest.shift is not None:
                readings["fragility_shift"] = latest.shift
            if renewed and latest.centrality:
                readings["centrality"] = latest.centrality
        return readings

    def learn(self, symbols: tuple[str, ...], times: Ints, returns: Floats, end: int) -> bool:
        """Take a round's unscaled returns, with their open times. True if `latest` is new."""
        if symbols != self._symbols:
            returns = self._align(symbols, returns)
        last_sample = self._sample(times, returns)
        # The first reading does not wait for the end of a wide venue's long period.
        due = self._period if self._learnt else _LEAST_SAMPLES
        if len(self._waiting) < due or end < last_sample + _SAMPLE:
            return False
        samples, self._waiting = np.array(self._waiting), []
        self._covariance.learn(self._symbols, samples, 0.5 ** (1 / _half_life(self._spacing)))
        self._symbols, self._learnt = symbols, self._learnt + len(samples)
        if self._covariance.trace <= 1e-100:
            return False
        self.latest = self._decompose(len(samples), symbols)
        return True

    @property
    def _period(self) -> float:
        """In samples."""
        period = max(_PERIOD / self._spacing, 1)
        if (assets := len(self._symbols)) > _WIDE:
            period = max(period * (assets / _WIDE) ** 2, _LEAST_WIDE_PERIOD)
        return min(period, _half_life(self._spacing) / 2)

    def _align(self, symbols: tuple[str, ...], returns: Floats) -> Floats:
        """Put the waiting samples and `returns` on one list of assets."""
        everyone = tuple(sorted({*self._symbols, *symbols}))
        if everyone != self._symbols:
            source, self._symbols = positions(everyone, self._symbols), everyone
            self._waiting = [spread(sample, source, np.nan) for sample in self._waiting]
        return spread(returns, positions(everyone, symbols), np.nan)

    def _sample(self, times: Ints, returns: Floats) -> int:
        """Sum the returns into the waiting samples. Returns when the last of them began."""
        begins: list[int] = [time - time % _SAMPLE for time in times.tolist()]
        cuts = [row for row in range(1, len(begins)) if begins[row] != begins[row - 1]]
        for first, last in pairwise([0, *cuts, len(begins)]):
            total = returns[first:last].sum(axis=0)
            if begins[first] == self._last_sample and self._waiting:
                earlier = self._waiting.pop()
                total = np.where(np.isnan(total), earlier, total + np.nan_to_num(earlier))
            elif self._last_sample is not None:
                self._spacing = min(self._spacing, max(begins[first] - self._last_sample, _SAMPLE))
            self._waiting.append(total)
            self._last_sample = begins[first]
        return begins[-1]

    def _decompose(self, new_samples: int, present: tuple[str, ...]) -> Coupling:
        covariance = self._covariance
        assets = float(covariance.presence.sum())
        every = _half_life(self._spacing) // _CENTRALITY_RENEWALS if len(present) > _NARROW else 1
        due = self.latest is None or self._learnt % every < new_samples
        eigenvalues, eigenvectors = covariance.leading(math.ceil(assets / 5), vectors=due)
        eigenvalues, names = absorbed(eigenvalues, assets), {}
        fragility = min(float(eigenvalues.sum()) / covariance.trace, 1.0)
        if eigenvectors is not None:
            names = self._most_central(centrality(eigenvalues, eigenvectors), present)
        return Coupling(fragility, self._shift(fragility, new_samples), names)

    def _most_central(self, scores: Floats, present: tuple[str, ...]) -> dict[str, float]:
        symbols, here = self._covariance.symbols, set(present)
        ranked = np.argsort(-scores, kind="stable").tolist()
        central = [asset for asset in ranked if symbols[asset] in here][:CENTRAL_ASSETS]
        return {symbols[asset]: round(float(scores[asset]), 5) for asset in central}

    def _shift(self, fragility: float, new_samples: int) -> float | None:
        window = _half_life(self._spacing)
        # Few samples overstate the top eigenvalues, and that fading bias is no shift.
        settled = min(new_samples, self._learnt - max(window // 4, _LEAST_SAMPLES))
        self._history = np.concatenate([self._history, [fragility] * settled])[-window:]
        if len(self._history) < window // 4:
            return None
        return standardised_shift(self._history, round(_SHORT_WINDOW * window))


class FragilityFusion:
    _fragility: FadingMean
    _shift: FadingMean

    def __init__(self, model: Model) -> None:
        fade = max(DAY / model.round, _LEAST_FADE_ROUNDS)
        self._fragility, self._shift = FadingMean(fade), FadingMean(fade)

    def update(self, closed: ClosedRound) -> dict[str, float | None]:
        return {
            "fragility": self._fragility.update(closed.known("fragility")),
            "fragility_shift": self._shift.update(closed.known("fragility_shift")),
        }


SIGNAL = Signal(
    "fragility",
    order=20,
    market_only=True,
    readings={"fragility": Share, "fragility_shift": Finite},
    reader=lambda model: Fragility(),
    fusion=FragilityFusion,
    keys=(
        Key("fragility", "Share of slow variance in the top fifth of the eigenvalues."),
        Key("fragility_shift", "Fragility's short mean less its long mean, in deviations."),
    ),
    charts=(
        Chart(
            "fragility",
            "Fragility",
            "The share of variance in the top fifth of the factors.",
            "fragility",
            (Line("fragility", "c3", "fragility"),),
            "%",
        ),
        Chart(
            "fragility-shift",
            "Fragility shift",
            "Its recent mean against its long one.",
            "fragility",
            (Line("shift", "c3", "fragility_shift"),),
            "σ",
            rule=FRAGILE_ABOVE,
            marks="fragile",
        ),
    ),
    scored={"fragility_shift": FRAGILE_ABOVE, "fragility": None},
)
