"""How much of the market's covariance a venue loses because its assets do not trade every bar.

If assets miss a bar with chance π, their variances stay and their covariances shrink by
(1 − π)/(1 + π) (Lo and MacKinlay, 1990). That factor is the synchrony. A missed bar is a return of
exactly 0, but so is a move of less than a tick. Those come when the market is still, so a venue is
judged thin by the zeros that it shows while the market moves.
"""

import numpy as np

from stream.arrays import Floats
from stream.spectral.local import LEAST_SYNCHRONY, SMALLEST
from stream.spectral.robust.spectrum import Spectrum

_LIQUID, _THIN = 0.10, 0.16
"""Between these shares of zeros in a moving market, the correction is phased in."""

_MEMORY = 1000
_PRIOR_ROWS = 20
"""A venue starts as if it had shown this many rows without a zero."""

_PRIOR_CELLS = 30
"""A round's own share of zeros is drawn towards the usual one as if by this many returns."""

_MOST_MOVED = 0.85
"""The first eigenvalue gains at most this share of the others: the total variance is not stale."""


class Staleness:
    """Discounted sums of the rows' shares of zeros, and of the weights that they had."""

    _zeros: float
    _weight: float

    def __init__(self) -> None:
        self._zeros, self._weight = 0.0, float(_PRIOR_ROWS)

    def synchrony(self, rows: Floats, direction: Floats, moves: Floats) -> float:
        """This round's synchrony: 1 at a liquid venue. Then learn from the round.

        `moves` is each row's volatility-free square along the first spike's `direction`.
        """
        n, usual = len(rows), self._zeros / self._weight
        kept = _MEMORY / (_MEMORY + n)
        self._zeros *= kept
        self._weight = self._weight * kept + n
        still = rows == 0
        if not np.count_nonzero(still):
            return 1.0 if usual <= _LIQUID else _phased(usual, 0.0, rows.size)
        # An asset that is no part of the market, such as a pegged one, may stand still unnoticed.
        loadings = np.abs(direction)
        zeros = still.dot(loadings) / loadings.sum()
        if (total := float(moves.sum())) > SMALLEST:
            self._zeros += n * float(zeros.dot(moves)) / total
        if usual <= _LIQUID:
            return 1.0
        # A thin venue wakes up in a crash, so the round's own zeros count, the loud rows' most.
        sizes = np.vecdot(rows, rows) / np.maximum(np.count_nonzero(rows, axis=1), 1)
        total = float(sizes.sum())
        return _phased(usual, float(zeros.dot(sizes)) / total if total else usual, rows.size)


def _phased(usual: float, now: float, cells: int) -> float:
    missed = (cells * now + _PRIOR_CELLS * usual) / (cells + _PRIOR_CELLS)
    missed *= min((usual - _LIQUID) / (_THIN - _LIQUID), 1.0)
    return max((1 - missed) / (1 + missed), LEAST_SYNCHRONY)


def synchronised(eigenvalues: Spectrum, p: int, synchrony: float) -> Spectrum:
    """The eigenvalues and the noise, with the market's lost covariance put back.

    What the first eigenvalue gains had been spread over all the others, which give it up.
    """
    first, *others, noise = eigenvalues
    rest = sum(others) + (p - 1 - len(others)) * noise
    mean = (first + rest) / p
    gain = min(max((first - mean) * (1 / synchrony - 1), -first), _MOST_MOVED * rest)
    left = 1 - gain / rest if rest > SMALLEST else 1.0
    return [first + gain] + [left * other for other in eigenvalues[1:]]
