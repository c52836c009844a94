"""How much one row's contribution varies, learnt from the rows rather than assumed Gaussian."""

from operator import add

from stream.arrays import State

_BLOCK = 200
"""Rows are pooled until there are this many, and each block is judged against its own mean. So
rounds of one bar work, the level drops out, and one crash cannot dominate for long."""

_MEMORY = 4000
_PRIOR_ROWS = 50


class Dispersion:
    """The variance over the squared mean of several positive series, smoothed over rounds."""

    def __init__(self, prior: list[float]) -> None:
        self.values = prior
        self._rows = _PRIOR_ROWS
        self._pending = 0
        self._sums = [0.0] * len(prior)
        self._squares = [0.0] * len(prior)

    def update(self, n: int, sums: list[float], squares: list[float]) -> None:
        self._pending += n
        self._sums = list(map(add, self._sums, sums))
        self._squares = list(map(add, self._squares, squares))
        if self._pending < min(self._rows, _BLOCK):
            return
        step = self._pending / (self._pending + self._rows)
        block = dispersions(self._pending, self._sums, self._squares)
        self.values = [
            old + step * (new - old) for old, new in zip(self.values, block, strict=True)
        ]
        self._rows = min(self._rows + self._pending, max(_MEMORY, 4 * self._pending))
        self._pending = 0
        self._sums, self._squares = [0.0] * len(sums), [0.0] * len(sums)

    def snapshot(self) -> State:
        return {
            "values": list(self.values),
            "rows": self._rows,
            "pending": self._pending,
            "sums": list(self._sums),
            "squares": list(self._squares),
        }

    def restore(self, state: State) -> None:
        self.values, self._rows = list(state["values"]), state["rows"]
        self._pending = state["pending"]
        self._sums, self._squares = list(state["sums"]), list(state["squares"])


def dispersions(n: int, sums: list[float], squares: list[float]) -> list[float]:
    """Each series' sample variance over its squared mean: from 0, to n if one row is all of it."""
    if n == 1:
        return [1.0] * len(sums)
    found = []
    for j, total in enumerate(sums):
        excess = n * squares[j] / total / total - 1 if total > 0 else 0.0
        found.append(excess * n / (n - 1) if excess > 0 else 0.0)
    return found
