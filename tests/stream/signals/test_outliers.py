"""One wild asset is replaced and named; a move that assets share is left alone."""

import numpy as np
import pytest

from stream.market.row_maker import RowMaker
from stream.runtime.settings import Model
from stream.runtime.times import MINUTE
from tests.support.cli import estimates, spikewatch
from tests.support.market import START, pieces, save_wide, shocked, walk

CALM = walk(12, 3000)


def ticked(bars, bar, factor):
    return shocked(shocked(bars, bar, factor, 4), bar + 1, 1 / factor, 4)


def made(batches, method="robust"):
    maker = RowMaker(Model(method=method).rules)
    values = [rows.values for bars in batches for rows in maker.push(bars) if rows.symbols]
    return np.vstack(values), maker.take_outliers("v")


@pytest.mark.parametrize("factor", [1e-3, 0.5, 1.2, 2, 1e3])
def test_a_bad_tick_is_replaced_and_named_however_it_is_batched(factor):
    bars = ticked(CALM, 2000, factor)
    values, (outlier,) = made([bars])
    assert abs(values).max() < 5
    assert (outlier.symbol, outlier.time) == ("A0004", START + 2001 * MINUTE)
    assert outlier.move == pytest.approx(factor - 1, rel=0.05)
    again, named = made(pieces(bars, [7, 2000, 2001]))
    assert np.array_equal(values, again)
    assert named == [outlier]


def test_the_papers_method_bounds_nothing():
    values, named = made([ticked(CALM, 2000, 2)], "paper")
    assert abs(values).max() > 100
    assert named == []


@pytest.mark.parametrize("assets", [slice(None), slice(3)])
def test_a_move_that_assets_share_is_never_touched(assets):
    crashed = [shocked(CALM, 2000, 0.7, assets)]
    values, named = made(crashed)
    assert np.array_equal(values, made(crashed, "paper")[0])
    assert named == []


def test_a_bad_tick_in_a_crash_takes_the_crashs_move_and_an_asset_that_holds_keeps_its_own():
    crashed = shocked(walk(24, 3000), 2000, 0.9, slice(1, None))
    values, named = made([ticked(crashed, 2000, 1.2)])
    assert values[2000 - 1440] == pytest.approx(made([crashed])[0][2000 - 1440], rel=0.1)
    assert abs(values[2000 - 1440, 0]) < 5
    assert [outlier.symbol for outlier in named] == ["A0004"]


@pytest.mark.parametrize("crash", [2000, 2001])
def test_the_half_of_a_bad_tick_that_a_disorderly_crash_masks_is_mended_too(crash):
    falls = np.roll(np.linspace(0.85, 0.99, 12), -2)  # the ticked asset falls as the median does
    crashed = shocked(CALM, crash, falls)
    values, clean = made([ticked(crashed, 2000, 1.05)])[0], made([crashed])[0]
    assert values[crash - 1440, 4] == pytest.approx(clean[crash - 1440, 4], rel=0.05)


@pytest.mark.parametrize("missed", [[2008], [2009], [2008, 2009, 2010], [2012]])
def test_an_asset_that_misses_bars_of_a_crash_may_catch_up(missed):
    crashed = CALM
    for bar in range(2007, 2013):  # a round ends with bar 2009
        crashed = shocked(crashed, bar, 0.97)
    crashed.close[missed, 4] = np.nan
    values, named = made([crashed])
    assert np.array_equal(values[: 2025 - 1440], made([crashed], "paper")[0][: 2025 - 1440])
    assert named == []


def test_a_bad_tick_in_warm_up_does_not_mute_the_asset():
    assert made([ticked(CALM, 5, 1e3)])[0][:, 4].std() > 0.3


@pytest.mark.parametrize("flags", [[], ["--split", 2]])
def test_a_replay_raises_no_alarm_for_it_and_lists_it(flags, tmp_path):
    bars, out = save_wide(ticked(walk(12, 6000), 5000, 1e3), tmp_path / "b.csv"), tmp_path / "out"
    summary = spikewatch("replay", bars, "--out", out, *flags).stdout
    assert {record["alarm"] for record in estimates(out)[-100:]} == {False}
    assert (out / "events.jsonl").read_text().count('"type":"outlier"') == 1
    assert "A0004 +" in summary
    assert "A0004 +" in (out / "report.html").read_text()


@pytest.mark.parametrize(("assets", "splits"), [(8, 2), (12, 2), (300, 4)])
def test_splits_in_one_bar_are_each_replaced_and_named(assets, splits):
    values, named = made([shocked(walk(assets, 2100), 2000, 0.25, slice(splits))])
    assert abs(values).max() < 6
    assert [outlier.symbol for outlier in named] == [f"A{n:04}" for n in range(splits)]
