"""Made-up bars, and the records that carry them."""

import json
from dataclasses import replace
from itertools import pairwise

import numpy as np

from stream.broker import Record
from stream.market.bars import Bars
from stream.runtime.times import MINUTE, format_time, parse_time

START = parse_time("2024-01-01")


def walk(assets, length, seed=0, start=START):
    """Minute bars of a market with one common factor."""
    rng = np.random.default_rng(seed)
    returns = 1e-3 * (rng.standard_normal((length, assets)) + rng.standard_normal((length, 1)))
    symbols = tuple(f"A{number:04}" for number in range(assets))
    return Bars(symbols, start, MINUTE, 100 * np.exp(returns.cumsum(axis=0)))


def shocked(bars, bar, factor, assets=slice(None)):
    """`bars` with the prices of `assets` multiplied by `factor` from that bar on."""
    close = bars.close.copy()
    close[bar:, assets] *= factor
    return replace(bars, close=close)


def pieces(bars, cuts):
    """`bars` cut before each of the bars numbered in `cuts`."""
    edges = sorted({0, len(bars.close), *cuts})
    times = [bars.start + edge * bars.interval for edge in edges]
    return [bars.between(start, end) for start, end in pairwise(times)]


def columns(bars, numbers):
    """`bars` with these assets alone."""
    numbers = list(numbers)
    return replace(
        bars, symbols=tuple(bars.symbols[n] for n in numbers), close=bars.close[:, numbers]
    )


def plain(bars):
    """`bars` as a publisher in another language sends them."""
    close = [[None if np.isnan(cell) else cell for cell in row] for row in bars.close.tolist()]
    batch = {
        "symbols": bars.symbols,
        "start": format_time(bars.start),
        "interval": "1m",
        "close": close,
    }
    return json.dumps({"version": 1, "type": "bars", **batch}).encode()


def records(values, topic="topic"):
    return [Record(topic, offset, None, value, 0) for offset, value in enumerate(values)]


def save_wide(bars, path):
    """Write a wide table of closes."""
    lines = [",".join(["time", *bars.symbols])]
    for row, closes in enumerate(bars.close.tolist()):
        cells = ["" if np.isnan(close) else repr(close) for close in closes]
        lines.append(",".join([format_time(bars.start + row * bars.interval), *cells]))
    path.write_text("\n".join(lines))
    return path
