"""The robust method's node.

Like the paper's, it measures fresh rows along directions learnt before. It differs in three ways.

- Directions are learnt from rows with their volatility divided out, so that the attenuation law
  holds under heavy tails. Spikes are still measured on the raw rows: a crash is not clipped.
- The correction is a factor fixed before the round. A report is then linear in the rows'
  squares, so it is unbiased even for one row, and weighting reports by rows equals pooling them.
- It reports how dispersed the rows are, and how clearly each direction stands out from noise.
"""

from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import lru_cache
from operator import mul

import numpy as np

from stream.arrays import Floats, Ints, State
from stream.spectral.local import SMALLEST, Evidence, LocalEstimate, bounded
from stream.spectral.robust.correction import contrasts, corrections
from stream.spectral.robust.dispersion import Dispersion, dispersions
from stream.spectral.robust.staleness import Staleness, unstale
from stream.spectral.subspace import Subspace

_ROWS_PER_ASSET = 5
"""The default memory. It holds the aspect ratio near 0.1 whatever the size of a round."""

_LEAST_MEMORY = 300
_LARGEST_STEP = 0.2

_TURN_AFTER, _CEILING_AFTER = 0.3, 0.7
"""The directions and the noise ceiling move no faster than S, so each is renewed only when the
steps since its last renewal reach this. Small batches then cost little more than their syrk."""

_TURN_AT_ONCE = 0.15
"""A step so large that the directions turn without waiting."""

_LEAST_MARKET = 1.3
"""The contrast below which the first direction is no market, and has no covariance to put back."""

_HIGHEST_POWER = 6
_FIRST_ITERATIONS = 30
"""Steps of orthogonal iteration for a batch that is all that the node knows."""


@dataclass(slots=True)
class _Knowledge:
    """What a node knows besides S, U and the rows' dispersion."""

    damping: list[float]
    """S's variance off the subspace over its variance along each direction; last, p − k."""
    fresh: list[float]
    """The volatility-free variance of fresh rows along each direction; last, off the subspace."""
    fresh_weight_squares: float = 0.0
    rows: float = 0.0
    aspect_ratio: float = 0.0
    gains: list[float] = field(default_factory=list)
    hidden: list[float] = field(default_factory=list)
    ceiling: float = 1.0
    since_turn: float = 0.0
    since_ceiling: float = 0.0


class RobustTracker:
    """Measures spikes along directions learnt from volatility-free rows."""

    def __init__(self, k: int, p: int, alpha: float | None, seed: int) -> None:
        self._k, self._alpha = k, alpha
        self._subspace = Subspace(k, p, seed)
        self._forget()

    def _forget(self) -> None:
        k, p = self._k, self._subspace.assets
        self._known = _Knowledge([1.0] * k + [p - k], [0.0] * (k + 1))
        self._dispersion = Dispersion([3.0] * k + [0.5 + 2 / (p - k)])
        self._staleness = Staleness()

    @property
    def leading(self) -> Floats:
        return self._subspace.leading

    @property
    def directions(self) -> Floats:
        return self._subspace.directions

    def update(self, rows: Floats) -> LocalEstimate | None:
        if not len(rows):
            return None
        rows = np.array(rows, dtype=np.float64, order="C")
        (n, p), k = rows.shape, self._k
        # Each row's square along each direction and, last, its mean square off them.
        parts = np.empty((k + 1, n))
        along, off = parts[:k], parts[k]
        np.square(self._subspace.directions.dot(rows.T), out=along)
        np.vecdot(rows, rows, out=off)
        # Rounding can leave a row that lies in the subspace a little below 0.
        np.abs(_off_subspace(k, p).dot(parts), out=off)

        # Tyler's weights: p over the row's squared Mahalanobis length under the spiked model.
        lengths = np.array(self._known.damping).dot(parts)
        moved = lengths > SMALLEST
        count = int(np.count_nonzero(moved))
        weights = p / (lengths if count == n else np.where(moved, lengths, np.inf))
        fresh = [total / (count or 1) for total in parts.dot(weights).tolist()]

        ready = self._known.rows >= 2 * k + 2
        report = None
        if ready:
            synchrony = 1.0
            if count and contrasts(self._known.fresh)[0] > _LEAST_MARKET:
                first = self._subspace.directions[0]
                synchrony = self._staleness.synchrony(rows, first, along[0] * weights)
            report = self._report(parts, fresh, p, synchrony)
        if count:
            self._learn(rows, weights, count, fresh if ready else None)
        return report

    def _report(self, parts: Floats, fresh: list[float], p: int, synchrony: float) -> LocalEstimate:
        k, n, known = self._k, parts.shape[1], self._known
        sums: list[float] = np.add.reduce(parts, axis=1).tolist()
        squares: list[float] = np.vecdot(parts, parts).tolist()
        gains, hidden = known.gains, known.hidden
        if not gains:
            gains, hidden = corrections(fresh, 1 / n, known.aspect_ratio, p)
        levels = [bounded(total / n) for total in map(mul, gains, sums)]
        # What the directions miss of the spikes lies off the subspace, and is not noise.
        missed = sum(levels) - sum(sums[:k]) / n
        noise = bounded(max(sums[k] / n - missed / (p - k), sums[k] / n / 2))
        if synchrony < 1:
            levels, noise = unstale(levels, noise, p, synchrony)
            levels, noise = [bounded(level) for level in levels], bounded(noise)
        evidence = Evidence(
            tuple(levels),
            tuple(self._dispersion.values),
            tuple(dispersions(n, sums, squares)),
            tuple(contrasts(fresh, known.ceiling)),
            tuple(hidden),
        )
        if any(sums):
            self._dispersion.update(n, sums, squares)
        spikes = tuple([bounded(level - noise) for level in levels])
        return LocalEstimate(n, p, spikes, noise, known.aspect_ratio, evidence, synchrony)

    def _learn(self, rows: Floats, weights: Floats, count: int, fresh: list[float] | None) -> None:
        known = self._known
        memory = max(_ROWS_PER_ASSET * rows.shape[1], _LEAST_MEMORY)
        novelty = count / (count + known.rows)
        step = max(self._alpha or min(count / (count + memory), _LARGEST_STEP), novelty)
        if fresh:
            # Early directions were poor, so what was measured along them is forgotten sooner.
            early = count / (count + known.rows / 3) if known.fresh_weight_squares else 1.0
            quick = max(step, early)
            known.fresh = [old + quick * (fresh[j] - old) for j, old in enumerate(known.fresh)]
            known.fresh_weight_squares *= (1 - quick) ** 2
            known.fresh_weight_squares += quick * quick / count
        known.rows += count
        self._subspace.learn(rows, step, count, weights)
        known.since_turn += step
        if step >= _TURN_AT_ONCE or known.since_turn >= _TURN_AFTER:
            # One power of S for each batch since the last turn, so that none is lost by waiting.
            power = min(round(known.since_turn / step), _HIGHEST_POWER)
            self._turn(min(known.since_turn, 1.0), power, novelty / step)

    def _turn(self, step: float, power: int, unsettled: float) -> None:
        """Bring the directions up to date with S, and with them all that depends on them."""
        k, p, known = self._k, self._subspace.assets, self._known
        for _ in range(max(1, int(_FIRST_ITERATIONS * step * unsettled / power))):
            shares = self._subspace.iterate(power)
        known.since_turn, known.aspect_ratio = 0.0, self._subspace.aspect_ratio
        if known.rows > 4 * k:
            rest = (1 - sum(shares)) / (p - k)
            known.damping[:k] = [
                max(rest / share, 1e-4) if share > max(rest, 0) else 1.0 for share in shares
            ]
        if known.fresh_weight_squares:
            known.gains, known.hidden = corrections(
                known.fresh, known.fresh_weight_squares, known.aspect_ratio, p, step, power
            )
        known.since_ceiling += step
        if known.since_ceiling > _CEILING_AFTER:
            known.ceiling, known.since_ceiling = self._subspace.noise_ceiling(), 0.0

    def reindex(self, source: Ints) -> None:
        k, known, share = self._k, self._known, self._subspace.reindex(source)
        known.damping[k] = len(source) - k
        if not share:
            self._forget()
        elif share < 1 and known.rows:
            # S knows less than it did, so the next rows count for more.
            worth = min(known.rows, 1 / self._subspace.weight_squares)
            known.rows = max(worth * share**2, min(known.rows, 2 * k + 2))

    def snapshot(self) -> State:
        return {
            "subspace": self._subspace.snapshot(),
            "dispersion": self._dispersion.snapshot(),
            "staleness": self._staleness.snapshot(),
            "known": asdict(self._known),
        }

    def restore(self, state: State) -> None:
        self._subspace.restore(state["subspace"])
        self._dispersion.restore(state["dispersion"])
        if "staleness" in state:
            self._staleness.restore(state["staleness"])
        self._known = _Knowledge(**deepcopy(state["known"]))


@lru_cache(maxsize=64)
def _off_subspace(k: int, p: int) -> Floats:
    """Takes a row's k squares along the directions, and its whole square, to its mean off them."""
    return np.array([-1 / (p - k)] * k + [1 / (p - k)])
