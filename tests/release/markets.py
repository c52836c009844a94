"""The made-up markets that `make.py` records. Each is cut while a sell-off is open."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

HOURLY = ("--k", "2", "--round", "1h", "--warmup", "12h")
HALF_HOUR = np.timedelta64(30, "m")
MONDAY = np.datetime64("2024-01-08T00:00")


class Market(NamedTuple):
    tables: Callable[[], dict[str, str]]
    """Each venue's file."""
    cut: str
    settings: tuple[str, ...]
    source: tuple[str, ...] = ()
    """Flags that only a producer takes."""


def returns(bars, deviation, falls, venue=0):
    """Log returns of five assets with one factor, which loses `falls[bar]` in those bars."""
    factor = deviation * np.random.default_rng(bars).standard_normal((bars, 1))
    factor[list(falls), 0] -= list(falls.values())
    return factor + deviation * np.random.default_rng([bars, venue + 1]).standard_normal((bars, 5))


def table(times, values, digits):
    rows = [
        ",".join([str(time), *(f"{value:.{digits}f}" for value in row)])
        for time, row in zip(times, values, strict=True)
    ]
    return "\n".join(["time,A,B,C,D,E", *rows, ""])


def closes(times, moves):
    return table(times, 100 * np.exp(moves.cumsum(axis=0)), 2)


def around_the_clock(bars):
    return MONDAY + HALF_HOUR * np.arange(bars)


def coins():
    """Two venues for six days: an episode that is over, an outlier, and then the open one."""
    falls = {100: 0.05, 262: 0.03, 263: 0.03, 266: 0.1}
    moves = {venue: returns(290, 2e-3, falls, n) for n, venue in enumerate(("east", "west"))}
    moves["west"][180:182, 2] += [1.5, -1.5]
    return {venue: closes(around_the_clock(290), moves[venue]) for venue in moves}


def shares():
    """Five weeks of sessions from 14:00 to 20:00, each opening with the night's move."""
    days = np.busday_offset("2024-01-08", np.arange(25)).astype("datetime64[m]")
    times = (days[:, None] + HALF_HOUR * np.arange(28, 40)).ravel()
    moves = returns(300, 2e-3, {274: 0.05})
    moves[::12] *= 2
    return {"east": closes(times, moves)}


def daily():
    days = np.busday_offset("2023-01-02", np.arange(200))
    return {"east": closes(days, returns(200, 6e-3, {183: 0.06}))}


def simple_returns():
    return {"east": table(around_the_clock(80), np.expm1(returns(80, 2e-3, {55: 0.06})), 5)}


def one_source():
    return {"east": closes(around_the_clock(80), returns(80, 2e-3, {55: 0.06}))}


MARKETS = {
    "coins": Market(coins, "2024-01-13T12:30:00Z", HOURLY),
    "shares": Market(shares, "2024-02-07T23:00:00Z", HOURLY),
    "daily": Market(daily, "2023-09-16T00:00:00Z", ("--k", "2", "--round", "1d")),
    "weekly": Market(daily, "2023-09-16T00:00:00Z", ("--k", "2")),
    "returns": Market(simple_returns, "2024-01-09T04:30:00Z", (*HOURLY, "--values", "returns")),
    "split": Market(
        one_source,
        "2024-01-09T05:00:00Z",
        ("--k", "2", "--round", "2h", "--warmup", "12h"),
        ("--split", "2"),
    ),
}
