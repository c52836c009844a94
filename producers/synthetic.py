"""A seeded synthetic market whose true spikes are known.

Three factors with loadings of equal size drive 32 assets, with heavy tails and a daily rhythm.
Every ten days the first factor erupts for some hours. Three venues see the same prices through
noise of their own, and one of them halts for two hours in each cycle.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from stream.arrays import Floats, Ints
from stream.market.bars import Bars
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR, MINUTE, parse_time

CYCLE = 10 * DAY
START = parse_time("2000-01-01")
"""Before any real venue, so that nobody takes the market for a real one."""
VENUES = ("north", "east", "west")

_ASSETS = 32
_SYMBOLS = tuple(f"SYN{number:02}" for number in range(1, _ASSETS + 1))
_LOADINGS = np.array(
    [[(-1.0) ** (mask & asset).bit_count() for asset in range(_ASSETS)] for mask in (0, 16, 8)]
) / np.sqrt(_ASSETS)
_CALM_SPIKES = np.array([24.0, 8.0, 4.0])
_VOLATILITY = np.geomspace(3e-4, 9e-4, _ASSETS)
_DEGREES_OF_FREEDOM = 8
_ERUPTION = 6 * DAY + 14 * HOUR
_FALL = 30 * MINUTE
_HALT = range(3 * DAY + 9 * HOUR, 3 * DAY + 11 * HOUR)
_VENUE_NOISE = 0.15


@dataclass(frozen=True, slots=True)
class SyntheticVenue:
    """One venue's view of the market between two times. It is a `History`."""

    name: str
    span: tuple[int, int]
    seed: int
    interval: int = MINUTE
    notes: Counter[str] = field(default_factory=Counter)

    @property
    def length(self) -> int:
        return self.interval

    @property
    def labels(self) -> dict[str, str]:
        return {symbol: symbol for symbol in _SYMBOLS}

    def describe(self) -> dict[str, object]:
        return {}

    def reading_in_child(self) -> nullcontext[None]:
        return nullcontext()

    def blocks(self) -> Generator[Bars, None, None]:
        start, end = self.span
        level = np.log(100.0)
        for day in range(start // DAY, -(-end // DAY)):
            times = np.arange(day * DAY, (day + 1) * DAY, MINUTE)
            prices = level + self._returns(day, times).cumsum(axis=0)
            level = prices[-1]
            rng = np.random.default_rng([self.seed, day, 1 + VENUES.index(self.name)])
            close = np.exp(prices + _VENUE_NOISE * _VOLATILITY * rng.standard_normal(prices.shape))
            if self.name == VENUES[-1]:
                phase = self._phase(times)
                close[(phase >= _HALT.start) & (phase < _HALT.stop)] = np.nan
            yield Bars(_SYMBOLS, day * DAY, MINUTE, close).between(start, end)

    def true_spikes(self, rules: RowRules) -> Iterator[tuple[int, Floats]]:
        """Each round's end and its true spikes, in the units of the rows that a node sees."""
        maker, previous = RowMaker(rules), np.full((1, _ASSETS), np.nan)
        raw: dict[int, Floats] = {}
        for bars in self.blocks():
            returns = np.diff(np.log(np.vstack([previous, bars.close])), axis=0)
            raw.update(zip(range(bars.start, bars.end, MINUTE), returns, strict=True))
            previous = bars.close[-1:]
            for rows in maker.push(bars):
                for start in range(rows.start, rows.end, rules.round):
                    batch = rows.between(start, start + rules.round)
                    if batch.symbols == _SYMBOLS and len(batch.times):
                        # A row over its raw return gives away the scale that the node used.
                        gain = batch.values[0] / raw[int(batch.times[0])] * _VOLATILITY
                        yield batch.end, self._spikes(batch.times).mean(axis=0) * np.mean(gain**2)

    def _phase(self, times: Ints) -> Ints:
        return (times - self.span[0] // DAY * DAY) % CYCLE

    def _spikes(self, times: Ints) -> Floats:
        rhythm = 1 + 0.3 * np.sin(2 * np.pi * (times % DAY) / DAY)
        since = self._phase(times) - _ERUPTION
        eruption = np.where(since >= 0, np.exp(-np.maximum(since, 0) / HOUR), 0.0)
        return np.asarray(_CALM_SPIKES * (rhythm[:, None] + np.outer(eruption, [250.0, 10.0, 0.0])))

    def _returns(self, day: int, times: Ints) -> Floats:
        rng = np.random.default_rng([self.seed, day])
        factors = np.sqrt(self._spikes(times)) * rng.standard_normal((len(times), 3))
        # The eruption opens with a fall. Changing signs leaves the spikes as they are.
        since = self._phase(times) - _ERUPTION
        falling = (since >= 0) & (since < _FALL)
        factors[falling, 0] = -abs(factors[falling, 0])
        rows = factors @ _LOADINGS + rng.standard_normal((len(times), _ASSETS))
        bursts = (_DEGREES_OF_FREEDOM - 2) / rng.chisquare(_DEGREES_OF_FREEDOM, (len(times), 1))
        return np.asarray(rows * np.sqrt(bursts) * _VOLATILITY)


def synthetic_market(start: int, end: int, seed: int) -> dict[str, SyntheticVenue]:
    return {name: SyntheticVenue(name, (start, end), seed) for name in VENUES}
