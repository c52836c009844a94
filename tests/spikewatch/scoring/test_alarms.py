"""`spikewatch backtest`: its yardstick, its table, and the scores on real markets."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from consumers.aggregator.rounds import Rounds
from spikewatch import backtest
from spikewatch.scoring.alarms import Rule
from spikewatch.scoring.yardstick import DEEP_SLIDES, FALLS, Fall, Market, steps_of
from stream.market.reader import MarketReader
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR, MINUTE
from tests.support.cli import refusal, spikewatch
from tests.support.market import pieces, save_wide, walk


def eventful():
    """A fall of 8%, a dip of 3.5%, a rally, and one asset's collapse, 12 hours apart."""
    bars = walk(8, 5000)
    moves = np.zeros(bars.close.shape)
    moves[2000:2010] = np.log(0.92) / 10
    moves[2720:2722] = np.log(0.965) / 2
    moves[3440:3450] = 0.01
    moves[4160, 0] = -2
    return replace(bars, close=bars.close**0.2 * np.exp(moves.cumsum(axis=0)))


def table(output):
    """Each rule's falls, caught, in time, episodes, idle, rallies and percentage of the time."""
    rows = re.findall(r"^(\S+(?: \S+%)?)((?: +\d+){6} +[\d.]+)%$", output, re.M)
    return {name: [float(cell) for cell in cells.split()] for name, cells in rows}


@pytest.mark.parametrize("cuts", [[], [1, 2003, 2004, 2100]])
def test_the_yardstick_finds_a_fall_that_happens_during_a_halt(cuts):
    bars = eventful()
    bars.close[2000:2200] = np.nan
    reader = MarketReader(RowRules())
    paths = [path for piece in pieces(bars, cuts) if (path := reader.read(piece).path)]
    times, moves = map(np.concatenate, zip(*map(steps_of, paths), strict=True))
    (fall,) = Market(times, moves.cumsum(), MINUTE).falls()
    assert fall.breach == bars.start + 2201 * MINUTE
    assert fall.peak <= bars.start + 2000 * MINUTE
    assert fall.depth == pytest.approx(0.08, abs=0.005)


@pytest.mark.parametrize(
    ("yardstick", "interval", "bars"),
    [(FALLS, MINUTE, 60), (FALLS, DAY, 1), (DEEP_SLIDES, 5 * MINUTE, 288), (DEEP_SLIDES, DAY, 5)],
)
@pytest.mark.parametrize("length", [3, 1000])
def test_the_drawdown_is_from_the_highest_point_of_the_window(yardstick, interval, bars, length):
    level = pd.Series(np.random.default_rng(0).standard_normal(length).cumsum())
    market = Market(interval * np.arange(length), level.to_numpy(), interval, yardstick)
    assert list(market.drawdown) == list(level.rolling(bars + 1, min_periods=1).max() - level)


def test_a_slow_fall_is_a_deep_slide_that_sell_offs_alone_miss():
    bars, moves = walk(8, 1500), np.zeros((1500, 1))
    moves[600:800], moves[1200:1400] = np.log(0.87) / 200, np.log(0.93) / 200
    times = pd.date_range("2024", periods=1500, freq="5min")
    closes = pd.DataFrame(bars.close**0.1 * np.exp(moves.cumsum(axis=0)), times, bars.symbols)
    card = backtest(closes, slide=["6%", "8%", "20%"], fall_deviations=99)
    rows = card.slide_alarms.set_index("rule")[["falls", "in_time", "episodes"]]
    assert rows.T.to_dict("list") == {
        "slide 6%": [1, 1, 2],
        "slide 8%": [1, 1, 1],
        "slide 20%": [1, 0, 0],
        "sell-off 4% alone": [1, 0, 0],
        "slow drawdown 6%": [1, 1, 2],
        "slow drawdown 8%": [1, 1, 1],
        "slow drawdown 20%": [1, 0, 0],
    }
    assert list(card.alarms["rule"]) == ["sell-off 4%", "alarm", "drawdown 4%"]
    assert card.slides["deepest"].item() == pytest.approx(0.13, abs=0.01)


def test_a_rule_is_in_time_late_or_misses():
    fall = Fall(9 * HOUR, 10 * HOUR, 0.06)
    assert Rule("", [(HOUR, 11 * HOUR)]).lead(fall) == 9 * HOUR
    assert Rule("", [(HOUR, 10 * HOUR)]).lead(fall) is None
    assert Rule.of_alarms("", [8 * HOUR, 630 * MINUTE], MINUTE).lead(fall) == -30 * MINUTE
    assert Rule.of_alarms("", [8 * HOUR, 631 * MINUTE], MINUTE).lead(fall) is None


def test_several_thresholds_are_compared_in_one_pass(tmp_path):
    path = save_wide(eventful(), tmp_path / "closes.csv")
    words = "--fall", "3%,4%,20%", "--fall-deviations", "50"
    output = spikewatch("backtest", path, *words).stdout
    rows = table(output)
    for rule in ("sell-off", "drawdown"):
        assert rows[f"{rule} 3%"][:6] == [1, 1, 1, 2, 0, 0]
        assert rows[f"{rule} 4%"][:6] == [1, 1, 1, 1, 0, 0]
    assert rows["drawdown 20%"] == [1, 0, 0, 0, 0, 0, 0]
    assert "alarm" in rows
    assert "m early" in output
    assert "by construction" in output


def test_venues_are_played_side_by_side_so_few_rounds_ever_wait(monkeypatch):
    waiting, close = [], Rounds.close

    def counted(rounds, now):
        waiting.append(len(rounds._pending))
        return close(rounds, now)

    monkeypatch.setattr(Rounds, "close", counted)
    bars = walk(5, 30_000)
    closes = pd.DataFrame(bars.close, pd.date_range("2024", periods=30_000, freq="min"))
    card = backtest({"east": closes, "west": closes[3000:]}, round="1h")
    assert card.forecasts["forecasts"][0] > 300
    assert 0 < max(waiting) < 150


def test_a_bad_threshold_is_refused_in_a_line(tmp_path):
    assert "--fall" in refusal("backtest", tmp_path, "--fall", "3%,much")


def test_on_real_markets_every_fall_is_in_time_and_few_episodes_are_idle(data):
    markets = {"binance-2021-04": (9, 32), "crash-2021-05": (15, 30), "binance-2022-23": (25, 423)}
    shares = []
    for name, (known_falls, _) in markets.items():
        # Long rounds only save time: one venue's sell-offs do not depend on them.
        output = spikewatch("backtest", data / name, "--round", "1d").stdout
        falls, _, in_time, episodes, idle, _, share = table(output)["sell-off 4%"]
        assert in_time == falls == known_falls, name
        assert idle <= 0.1 * episodes, name
        assert episodes <= 2.5 * falls, name
        deep, _, in_time, *_ = table(output)["slide 8%"]
        assert in_time == deep > 0, name
        shares.append(share)
    # The limit is on all the time together. Each of the two months of 2021 is above it alone.
    assert np.average(shares, weights=[days for _, days in markets.values()]) < 10
