"""What the numbers in bars are: prices, returns, returns in percent, or levels.

Bars carry the numbers as they were given. Whatever needs prices compounds returns into an index,
so that the rest of the pipeline cannot tell returns from the prices that they came from.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stream.arrays import Flags, Floats
from stream.market.bars import Bars
from stream.runtime.limits import MAX_ASSETS

WHOLE = {"returns": 1.0, "percent": 100.0}
"""How each kind of return writes a gain of 100%."""
NOT_PRICES = "if these are not prices, pass --values returns, percent or levels"

_LARGEST = 1e100
_LEAST_RETURN = -0.999999
"""What a total loss counts as, since it has no logarithm."""
_LARGEST_LOG = math.log(1e300)
_FEWEST_TO_JUDGE = 30


def possible(numbers: Floats, kind: str) -> Flags:
    """Which numbers could be of this kind. NaN is not one."""
    if kind == "prices":
        return (numbers > 0) & (numbers < np.inf)
    return (numbers >= -WHOLE.get(kind, _LARGEST)) & (numbers <= _LARGEST)


def requirement(kind: str) -> str:
    """What `possible` asks, in words."""
    return {
        "prices": "a price must be finite and above 0",
        "returns": "a return must be finite and at least -1",
        "percent": "a return must be finite and at least -100%",
        "levels": f"a level must be within {_LARGEST:g} of 0",
    }[kind]


def doubt(table: Floats, kind: str) -> str | None:
    """Why a table with a column for each asset does not seem to be of this kind, if so."""
    series = [column[~np.isnan(column)] for column in table.T[:200]]
    series = [column for column in series if len(column) >= _FEWEST_TO_JUDGE]
    if kind == "levels" or not series:
        return None
    if len(series) > 1 and 4 * sum(map(_is_gross, series)) > 3 * len(series):
        if kind == "prices":
            return (
                "the numbers jump about 1, as gross returns (1 + return) do and prices do not; "
                "subtract 1 and pass --values returns, or pass --values prices if they are prices"
            )
        return "the numbers jump about 1, as gross returns do; subtract 1 and pass --values returns"
    if kind in WHOLE and 2 * sum(column.min() > 0 for column in series) > len(series):
        return f"most assets never lose, so these do not look like returns; drop --values {kind}"
    return None


def _is_gross(numbers: Floats) -> bool:
    """A price stays near the one before it, but a gross return is as far from it as from any."""
    if not (abs(np.median(numbers) - 1) < 0.05 and 0 < np.ptp(numbers) < 100):
        return False
    return bool(np.var(np.diff(numbers)) > 1.2 * np.var(numbers))


@dataclass(slots=True, eq=False)
class PriceIndex:
    """Compounds one venue's returns. Each asset's first return only sets its starting price."""

    logs: dict[str, float] = field(default_factory=dict)  # each log price, the stalest first
    end: int | None = None

    def prices(self, bars: Bars, kind: str) -> Bars:
        """The next bars as prices. Prices and levels pass unchanged, and repeats are dropped."""
        if kind not in WHOLE:
            return bars
        if self.end is not None:
            bars = bars.between(min(self.end, bars.end), bars.end)
        self.end = bars.end if self.end is None else max(self.end, bars.end)
        if not bars.close.size:
            return bars
        missing = np.isnan(bars.close)
        steps = np.log1p(np.maximum(np.where(missing, 0, bars.close) / WHOLE[kind], _LEAST_RETURN))
        steps[0] += [self.logs.pop(symbol, 0.0) for symbol in bars.symbols]
        logs = steps.cumsum(axis=0)
        self.logs.update(zip(bars.symbols, logs[-1].tolist(), strict=True))
        for symbol in list(self.logs)[: -2 * MAX_ASSETS]:
            del self.logs[symbol]
        index = np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
        return replace(bars, close=np.where(missing, np.nan, index))
