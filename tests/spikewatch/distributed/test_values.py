"""Plain JSON batches that do not hold prices."""

from dataclasses import replace

import numpy as np
import pytest

from stream.runtime.times import HOUR
from tests.support.cli import estimates, spikewatch
from tests.support.kafka import write_topic
from tests.support.market import pieces, plain, save_wide, walk


def test_returns_on_kafka_give_the_spikes_of_their_prices_even_across_1970(roles, tmp_path):
    prices, model = walk(6, 180), ["--warmup", "30m"]
    path = save_wide(prices, tmp_path / "prices.csv")
    spikewatch("replay", path, *model, "--out", tmp_path / "prices", "--no-report")
    expected = np.array([record["spikes"] for record in estimates(tmp_path / "prices")])

    before = np.vstack([prices.close[:1], prices.close[:-1]])
    returns = replace(prices, start=-2 * HOUR, close=prices.close / before - 1)
    roles.common += [*model, "--values", "returns"]
    roles.node(), roles.aggregate()
    batches = list(map(plain, pieces(returns, [50, 120])))
    write_topic(roles.url, roles.topics.bars("fund").name, batches)
    roles.reach(len(expected))
    found = estimates(roles.out)
    assert np.array([record["spikes"] for record in found]) == pytest.approx(expected)
    assert found[-1]["time"] == "1970-01-01T01:00:00Z"
