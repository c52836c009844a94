"""When a market next closes, and how much a night adds to its variance. See docs/signals.md."""

from statistics import median_low

from stream.runtime.times import DAY, HOUR

_SHORTEST_NIGHT = 6 * HOUR
"""A shorter gap is a lunch break or a halt."""
_SESSIONS = 3
"""A session is expected to last as long as the median of this many, so a half day misleads none."""
_HALF_LIFE_NIGHTS = 60
_LOUDEST_NIGHT = 20.0
"""No opening counts for more than this many usual ones."""


class Nights:
    """Learns the sessions from the gaps between rounds. Rounds of a day or more have none."""

    _last: int | None
    """The latest round's number."""
    _elapsed: int
    """Rounds of the session under way."""
    _lengths: list[int]
    """Those of the sessions before it."""
    _ratios: float
    _weight: float
    """Discounted sums: of each opening round's variance over an ordinary one's, and of 1."""

    def __init__(self, round_length: int) -> None:
        self._round = round_length
        self._last, self._elapsed, self._lengths = None, 0, []
        self._ratios = self._weight = 1.0

    @property
    def ratio(self) -> float:
        """The variance of a round that ends a night, in ordinary rounds."""
        return max(self._ratios / self._weight, 1.0)

    def update(self, number: int, variance: float, ordinary: float) -> float:
        """Take a round, and what an ordinary one was forecast to have. Returns what it spans.

        That is 1, or `ratio` if it ends a night of a market that keeps closing.
        """
        gap = 0 if self._last is None else (number - self._last - 1) * self._round
        self._last, spans = number, 1.0
        if gap >= _SHORTEST_NIGHT and self._round < DAY:
            if self._closes and ordinary > 0:
                decay = 0.5 ** (1 / _HALF_LIFE_NIGHTS)
                ratio = min(variance / ordinary, _LOUDEST_NIGHT * self.ratio)
                self._ratios, self._weight = decay * self._ratios + ratio, decay * self._weight + 1
                spans = self.ratio
            self._lengths, self._elapsed = [*self._lengths, self._elapsed][-_SESSIONS:], 0
        self._elapsed += 1
        return spans

    def ahead(self, rounds: int) -> float:
        """How many ordinary rounds' variance the next `rounds` hold."""
        if not self._closes:
            return rounds
        length = median_low(self._lengths)
        nights = (min(self._elapsed, length) - 1 + rounds) // length
        return rounds + nights * (self.ratio - 1)

    @property
    def _closes(self) -> bool:
        return len(self._lengths) == _SESSIONS and self._elapsed <= 2 * median_low(self._lengths)
