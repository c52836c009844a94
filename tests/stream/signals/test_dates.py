"""Estimates of daily bars carry the date of their last bar, and those of shorter bars none."""

import pandas as pd
import pytest

import spikewatch
from tests.support.cli import estimates
from tests.support.market import walk


def replayed(out, every, **flags):
    bars, times = walk(8, 120), pd.date_range("2024-01-01", periods=120, freq=every)
    spikewatch.replay(pd.DataFrame(bars.close, times, bars.symbols), out=out, **flags)
    return estimates(out)


@pytest.mark.parametrize("flags", [{"round": "1d"}, {"round": "7d"}, {"round": "7d", "split": 2}])
def test_the_date_is_that_of_the_last_bar_before_the_rounds_end(flags, tmp_path):
    records = replayed(tmp_path, "B", **flags)
    assert len(records) > 10
    for record in records:
        assert record["date"] == f"{pd.Timestamp(record['time']) - pd.offsets.BDay():%F}"


def test_a_daily_round_of_shorter_bars_has_no_date(tmp_path):
    records = replayed(tmp_path, "4h", round="1d")
    assert {"date" in record for record in records} == {False}
