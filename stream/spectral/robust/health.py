"""How far to trust each venue, judged by whether it agrees with the others.

Each round three measures of a venue are compared with the median venue's, as log ratios in units
of their sampling error: its first eigenvalue per asset, its noise, and its first direction's
contrast per asset, which heavy tails do not blur. A gross gap counts at once and a smaller one
once it persists. A move that all venues share opens no gap.
"""

from collections.abc import Iterator, Sequence
from math import copysign, exp, log, sqrt

from stream.spectral.local import SMALLEST
from stream.spectral.roster import Roster

_TOLERANCES = (log(1.5), log(4.0), log(2.0))
"""Sound venues may differ for good by these factors, in each of the three measures."""

_FADES = (0.0, 0.0, 0.75)
"""The share of each measure's doubt that is left a round later. A venue that lost its contrast
has lost its directions too, and relearns the weaker ones some rounds after the first."""

_LEAST_VARIANCE = 0.05**2
_GROSS, _PERSISTENT = 4.5, 3.5
"""The z-scores at which trust starts to fall: of one round's gap, and of the smoothed gap."""

_MOST_REMEMBERED = 7.0
"""A cap on the smoothed z-score, so that recovery takes no longer after a worse fault."""

_MEMORY_ROWS = 30
_LARGEST_STEP = 0.4

Measure = Sequence[tuple[float, float]]
"""Every venue's value, and its relative variance."""


class Health(Roster):
    """For each venue and measure: the smoothed gap, its variance, and the doubt that it raises."""

    def trust(
        self,
        names: Sequence[str],
        rows: Sequence[int],
        measures: Sequence[Measure],
        expected: Sequence[float] | None,
    ) -> list[float]:
        """A factor in (0, 1] for each venue.

        `expected` is what the last estimate makes of each measure, which settles a tied vote.
        """
        entries = [self.get(name) or [0.0] * (3 * len(measures)) for name in names]
        steps = [min(n / (n + _MEMORY_ROWS), _LARGEST_STEP) for n in rows]
        for m, measure in enumerate(measures):
            tolerance, fade, at = _TOLERANCES[m], _FADES[m], slice(3 * m, 3 * m + 3)
            gaps = _gaps(measure, expected[m] if expected else None)
            for entry, step, (gap, variance) in zip(entries, steps, gaps, strict=True):
                mean, mean_variance, doubt = entry[at]
                mean += step * (gap - mean)
                mean_variance = (1 - step) ** 2 * mean_variance + step * step * variance
                doubt = doubt * fade if doubt > 0.01 else 0.0
                if abs(gap) > tolerance or abs(mean) > tolerance:
                    deviation = sqrt(mean_variance)
                    lasting = min((abs(mean) - tolerance) / deviation, _MOST_REMEMBERED)
                    if lasting == _MOST_REMEMBERED:
                        mean = copysign(tolerance + lasting * deviation, mean)
                    sudden = (abs(gap) - tolerance) / sqrt(variance)
                    excess = max(sudden - _GROSS, lasting - _PERSISTENT)
                    # A venue that reads 100 times too high needs 100 times less weight.
                    doubt = max(doubt, 2 * min(excess, 5.0) + min(excess, 1.0) * max(gap, 0))
                entry[at] = mean, mean_variance, doubt
        for name, entry in zip(names, entries, strict=True):
            self.put(name, entry)
        return [exp(-max(entry[2::3])) for entry in entries]


def _gaps(measure: Measure, expected: float | None) -> Iterator[tuple[float, float]]:
    """Each venue's log ratio to the middle venue, and its variance.

    Of two middle venues, the one nearer to what was expected counts.
    """
    values = [log(value if value > SMALLEST else SMALLEST) for value, _ in measure]
    # The log of a mean of few squares is far more variable than the mean itself.
    variances = [spread * (1 + spread / 2) for _, spread in measure]
    ranked, count = sorted(values), len(values)
    low, high = ranked[(count - 1) // 2], ranked[count // 2]
    centre = (low + high) / 2
    if expected is not None:
        centre = low if log(max(expected, SMALLEST)) <= centre else high
    shared = 2 * sum(variances) / count**2 + _LEAST_VARIANCE
    return zip([v - centre for v in values], [v + shared for v in variances], strict=True)
