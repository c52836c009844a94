"""Wide markets beside their scripts: a month of 300 pairs, and years of an index's daily shares."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.archives import generate
from benchmarks.bench import Bench, Figure
from benchmarks.market import market
from benchmarks.replay import beside_script

_MEMBERS, _DAYS = 500, 2520


def measure(bench: Bench) -> Iterator[Figure]:
    pairs = generate(bench.scratch / "wide", pairs=300)
    yield from beside_script(bench, "300 pairs", pairs, "polars_script.py", 0.45, laps=3)
    shares = index_members(bench.scratch / "shares.parquet")
    yield from beside_script(bench, "500 shares", shares, "daily_script.py", 0.3, laps=3)


def index_members(path: Path) -> Path:
    """Ten years of an index in which each place changes hands once, so that 1,000 are listed."""
    bars, rng = market(2 * _MEMBERS, _DAYS), np.random.default_rng(0)
    close = 100 * (bars.close / 100) ** 10  # a day's moves, for a minute's
    handover, day = rng.integers(1, _DAYS, _MEMBERS), np.arange(_DAYS)[:, None]
    close[np.hstack([day >= handover, day < handover])] = np.nan
    dates = pd.bdate_range("2010-01-04", periods=_DAYS, name="date")
    pd.DataFrame(close, dates, [symbol[:5] for symbol in bars.symbols]).to_parquet(path)
    return path
