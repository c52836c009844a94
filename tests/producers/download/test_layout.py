import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.download import DownloadOptions
from producers.download.layout import archive_symbol, months
from stream.runtime.times import DAY, format_time


@given(st.integers(1_500_000_000_000, 2_000_000_000_000), st.integers(1, 800 * DAY))
def test_the_months_of_a_window_hold_each_of_its_days_once(start, length):
    found = list(months(start, start + length))
    days = [day.start for _, days in found for day in days]
    assert days == list(range(start - start % DAY, start + length, DAY))
    for month, days in found:
        assert {str(day)[:7] for day in days} == {str(month)}
        assert format_time(month.end).endswith("-01T00:00:00Z")


@pytest.mark.parametrize(
    ("name", "market", "quote", "expected"),
    [
        ("eth_usdt", "spot", None, "ETHUSDT"),
        ("ETHBTC", "spot", None, "ETHBTC"),
        ("XBTUSD", "spot", None, "BTCUSDT"),
        ("sol", "spot", "USDC", "SOLUSDC"),
        ("WBTC", "spot", None, "WBTCUSDT"),
        ("BTCTUSD", "spot", None, "BTCTUSD"),
        ("BTCUST", "spot", "UST", "BTCUST"),
        ("1000SHIB/USDT:USDT", "um", None, "1000SHIBUSDT"),
        ("btcusdt_240329", "um", None, "BTCUSDT_240329"),
        ("BTCUSD_PERP", "cm", None, "BTCUSD_PERP"),
        ("DOTUSD_PERP", "cm", None, "DOTUSD_PERP"),
        ("EGLDUSD_PERP", "cm", None, "EGLDUSD_PERP"),
        ("ETHUSDT", "cm", None, "ETHUSD_PERP"),
    ],
)
def test_any_spelling_gives_the_archives_name(name, market, quote, expected):
    assert archive_symbol(name, market, quote) == expected


def test_a_mirror_is_never_listed_at_binance():
    assert DownloadOptions(archive_url="http://127.0.0.1:1").listing == "http://127.0.0.1:1/"
