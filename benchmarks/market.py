"""The made-up market that the benchmarks run on."""

import numpy as np

from stream.market.bars import Bars
from stream.runtime.times import MINUTE, parse_time

START = parse_time("2021-04-01")


def market(assets: int, length: int, seed: int = 0) -> Bars:
    """Minute bars driven by three factors."""
    rng = np.random.default_rng(seed)
    loadings = rng.standard_normal((3, assets)) * np.array([[1.0], [0.5], [0.3]])
    returns = rng.standard_normal((length, 3)) @ loadings + rng.standard_normal((length, assets))
    symbols = tuple(f"S{number:04}USDT" for number in range(assets))
    return Bars(symbols, START, MINUTE, 100 * np.exp(1e-3 * returns.cumsum(axis=0)))
