"""A replay that gives no estimate says how it read the files, since that may be why."""

import pandas as pd
import pytest

import spikewatch
from tests.support.market import walk


@pytest.fixture
def closes():
    times = pd.date_range("2024", periods=80, freq="h", name="time")
    return pd.DataFrame(walk(5, 80).close, times, list("ABDEF"))


def refusal(table, folder, **flags):
    table.to_csv(folder / "closes.csv")
    with pytest.raises(spikewatch.DataError, match="no estimates") as raised:
        spikewatch.replay(folder / "closes.csv", **flags)
    return str(raised.value)


def test_a_wide_table_that_was_read_as_one_asset_shows_the_column(closes, tmp_path):
    message = refusal(closes.rename(columns={"D": "price"}), tmp_path)
    assert message.endswith(
        "columns taken were time: 'time', close: 'price', symbol: the file's name; bars of 1h; "
        "UTC assumed"
    )


def test_assets_that_never_change_are_named_unless_the_venue_is_private(closes, tmp_path):
    assert "left out A, B, D, E, F (never changes)" in refusal(closes * 0 + 5, tmp_path)
    assert "A, B" not in refusal(closes * 0 + 5, tmp_path, private="all")
