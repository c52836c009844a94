"""Time as variance counts it: how many ordinary rounds a night, a break or a halt is worth."""

from collections.abc import Sequence

from stream.market.closures import Closure
from stream.market.rows import Rows
from stream.runtime.times import DAY

_HALF_LIFE_OPENINGS = 60
_MOST_OPENINGS = 3000
"""Those of a year. A longer horizon foresees no more."""
_MAX_OPENING_WEIGHT = 20.0
"""No opening counts for more than this many usual ones."""


def halted_rounds(rows: Rows) -> float:
    """How long the halts were that a round's rows span, in rounds."""
    if rows.lengths is None or rows.interval is None:
        return 0.0
    return (sum(rows.lengths.tolist()) - len(rows.times)) * rows.interval / (rows.end - rows.start)


class OpeningVariance:
    """The variance of a round that ends a closure, in ordinary rounds."""

    _ratios: float
    _weight: float
    """Discounted sums: of each opening round's variance over an ordinary one's, and of 1."""

    def __init__(self) -> None:
        self._ratios = self._weight = 1.0

    @property
    def ratio(self) -> float:
        return max(self._ratios / self._weight, 1.0)

    def learn(self, ratio: float) -> None:
        decay = 0.5 ** (1 / _HALF_LIFE_OPENINGS)
        self._ratios = decay * self._ratios + min(ratio, _MAX_OPENING_WEIGHT * self.ratio)
        self._weight = decay * self._weight + 1


class TradingTime:
    """The calendar says when the market closes. This learns what that does to its variance."""

    _night: OpeningVariance
    _break: OpeningVariance

    def __init__(self, round_length: int) -> None:
        self._round, self._night, self._break = round_length, OpeningVariance(), OpeningVariance()

    def span(
        self, end: int, closures: Sequence[Closure], halted: float, variance: float, ordinary: float
    ) -> float:
        """Take the round that closes at `end`, with its variance and that forecast for an ordinary
        one. Returns how many ordinary rounds it spans.
        """
        span = 1.0 + int(halted + 1e-9)
        ended = [c for c in closures if c.opens >= end - self._round] if self._round < DAY else []
        if ended:
            opening = self._opening(max(ended, key=lambda closure: closure.length))
            if ordinary > 0:
                opening.learn(variance / ordinary)
            span += opening.ratio - 1
        return span

    def ahead(self, end: int, closures: Sequence[Closure], rounds: int) -> float:
        """How many ordinary rounds' variance the next `rounds` of trading after `end` hold."""
        if not closures or self._round >= DAY:
            return rounds
        coming, extra = [closure.next_after(end) for closure in closures], dict[int, float]()
        number, left = end // self._round, rounds
        for _ in range(_MOST_OPENINGS):
            closure = coming.pop(coming.index(min(coming)))
            opening = closure.opens // self._round
            left -= max(min(-(-closure.closes // self._round), opening) - number, 0)
            if left <= 0:
                break
            number = max(opening, number)
            extra[number] = max(extra.get(number, 0.0), self._opening(closure).ratio - 1)
            coming.append(closure.next_after(closure.opens + 1))
        return rounds + sum(extra.values())

    def _opening(self, closure: Closure) -> OpeningVariance:
        return self._night if closure.is_night else self._break
