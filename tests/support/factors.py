"""A simulated factor market whose covariance is known, and a node that has read it."""

from dataclasses import replace

import numpy as np

from consumers.aggregator.machine import Aggregator, Closing
from consumers.node.machine import Node
from producers.book import Position, Positions
from stream.market.bars import Bars
from stream.runtime.settings import Model
from stream.runtime.times import DAY, MINUTE
from stream.wire.codec import encode, encode_batch
from stream.wire.messages import End, Open
from tests.support.market import START, pieces, records

NOW = START + 10_000 * DAY
QUICK = Model(round=5 * MINUTE, horizon=5 * MINUTE, warmup=30 * MINUTE)
"""Settings under which a day of minute bars holds 288 horizons."""


def factor_market(assets, length, sectors=2, seed=0, interval=MINUTE):
    """Bars with a market factor and `sectors` more, and the covariance of one bar's returns."""
    rng = np.random.default_rng(seed)
    loadings = np.zeros((assets, 1 + sectors))
    loadings[:, 0] = rng.uniform(0.4, 0.7, assets)
    if sectors:
        loadings[np.arange(assets), 1 + np.arange(assets) % sectors] = rng.uniform(0.4, 0.6, assets)
    specific = np.sqrt(1 - np.square(loadings).sum(axis=1))
    deviations = 1e-3 * rng.uniform(0.5, 2, assets)
    draws = rng.standard_normal((length, 1 + sectors)) @ loadings.T
    returns = deviations * (draws + specific * rng.standard_normal((length, assets)))
    truth = (loadings @ loadings.T + np.diag(specific**2)) * np.outer(deviations, deviations)
    symbols = tuple(f"A{number:04}" for number in range(assets))
    return Bars(symbols, START, interval, 100 * np.exp(returns.cumsum(axis=0))), truth


def books(rows, venues=("a",)):
    """Each venue's part of positions that are given as `Position`'s fields."""
    return Positions([Position(*row) for row in rows], []).by_venue(dict.fromkeys(venues, ()))


def inbox(bars, venue="a", peers=("a",), cuts=()):
    frames = [frame for piece in pieces(bars, cuts) for frame in encode_batch(piece)]
    marks = Open(venue, bars.start, 1, True, peers), End(venue, bars.end, 1)
    return records([encode(marks[0]), *frames, encode(marks[1])])


def node_after(bars, book=None, model=QUICK):
    node = Node("a", model)
    node.book.adopt(book)
    assert not node.handle(inbox(bars), NOW).rejected
    return node


def play(markets, rows, model=QUICK, private=(), **aggregators):
    """The estimates and events of {venue: bars} under a book."""
    sent, parts = [], books(rows, markets)
    for venue, bars in markets.items():
        node = Node(venue, model, private=venue in private)
        node.book.adopt(parts[venue])
        sent += map(encode, node.handle(inbox(bars, venue, tuple(markets)), NOW).fusion)
    aggregator = Aggregator(replace(model, **aggregators), Closing(), NOW)
    assert aggregator.handle(records(sent), NOW) == []
    return list(aggregator.close(NOW)), aggregator.take_events()
