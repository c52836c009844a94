import asyncio

import pytest

from producers.live.exchange import Market
from producers.live.universe import choose_assets, find_markets
from producers.source import Selection
from stream.runtime.errors import SettingsError


def markets(text):
    items = [item.replace(":", "/").split("/") for item in text.split()]
    return [Market(base + quote, base, quote, float(volume)) for base, quote, volume in items]


SPOT = markets(
    "USDC/USDT:999 EUR/USDT:998 BTCUP/USDT:997 ETH3L/USDT:996 BTC/USDT:900 BNB/USDT:800 "
    "ETH/USDT:700 SOL/USDT:60 SHIB/USDT:50 JUP/USDT:40 BTC/USDC:300 BTC/EUR:9 ETH/EUR:8 ETH/BTC:1"
)
FUTURES = markets("BTC/USDT:90 ETH/USDT:80 1000SHIB/USDT:70 1INCH/USDT:1")
KRAKEN = markets("BTC/USD:90 ETH/USD:80 JUP/USD:70 SOL/USD:1 BTC/USDT:2 USDT/USD:99")


def chosen(listed, quote=None, **selection):
    async def nothing_redundant(offers, top):
        return {}

    assets = asyncio.run(choose_assets(listed, Selection(**selection), quote, nothing_redundant))
    result = [find_markets(venue, offered, assets, quote) for venue, offered in listed.items()]
    return [" ".join(market.symbol for market in found) for found in result]


def test_top_leaves_out_stablecoins_currencies_and_leveraged_tokens():
    assert chosen({"a": SPOT}, top=3) == ["BNBUSDT BTCUSDT ETHUSDT"]
    assert chosen({"a": SPOT}) == ["BNBUSDT BTCUSDT ETHUSDT JUPUSDT SHIBUSDT SOLUSDT"]


def test_top_ranks_the_assets_that_all_venues_have_by_their_volume_on_all():
    expected = ["BTCUSDT ETHUSDT JUPUSDT", "BTCUSD ETHUSD JUPUSD"]
    assert chosen({"a": SPOT, "b": KRAKEN}, top=3) == expected


@pytest.mark.parametrize("spelling", [None, "shib", "1000SHIBUSDT", "SHIB/USDT"])
def test_a_lot_of_a_thousand_is_the_same_asset(spelling):
    expected = ["BTCUSDT ETHUSDT SHIBUSDT", "1000SHIBUSDT BTCUSDT ETHUSDT"]
    assert (
        chosen({"a": SPOT, "b": FUTURES}, symbols=spelling and ("BTC", "ETH", spelling)) == expected
    )


@pytest.mark.parametrize("spelling", ["ETHUSDT", "eth/usdt", "ETH_USDT", "XETHZUSD", "ETH"])
def test_any_spelling_finds_the_pair_on_every_venue(spelling):
    expected = ["ETHUSDT SOLUSDT", "ETHUSD SOLUSD"]
    assert chosen({"a": SPOT, "b": KRAKEN}, symbols=(spelling, "SOL")) == expected


def test_a_pair_is_taken_as_written_and_a_bare_coin_gets_the_main_quote():
    assert chosen({"b": KRAKEN}, symbols=("BTCUSDT", "ETH")) == ["BTCUSDT ETHUSD"]
    assert chosen({"b": KRAKEN}, symbols=("XBT", "ETH")) == ["BTCUSD ETHUSD"]
    assert chosen({"a": SPOT}, symbols=("ETHBTC", "USDCUSDT")) == ["ETHBTC USDCUSDT"]


def test_one_pair_named_twice_is_watched_once():
    assert chosen({"a": SPOT}, symbols=("BTC", "BTCUSDT", "ETH")) == ["BTCUSDT ETHUSDT"]
    with pytest.raises(SettingsError, match="only 1 of the assets"):
        chosen({"a": SPOT}, symbols=("BTC", "BTCUSDT"))


def test_another_quote_can_be_chosen():
    assert chosen({"a": SPOT}, "EUR") == ["BTCEUR ETHEUR"]
    with pytest.raises(SettingsError, match="b has no pairs against EUR"):
        chosen({"a": SPOT, "b": KRAKEN}, "EUR")


def test_top_narrows_down_named_symbols():
    assert chosen({"a": SPOT}, symbols=("JUP", "SOL", "ETH"), top=2) == ["ETHUSDT SOLUSDT"]


def test_a_symbol_that_one_venue_lacks_is_named_and_one_that_all_lack_is_an_error(caplog):
    listed = {"a": SPOT, "b": KRAKEN}
    expected = ["BNBUSDT BTCUSDT ETHUSDT", "BTCUSD ETHUSD"]
    assert chosen(listed, symbols=("BNB", "BTC", "ETH")) == expected
    assert "b: going on without BNB" in caplog.text
    with pytest.raises(SettingsError, match="BTX: not trading on a or b"):
        chosen(listed, symbols=("BTX", "BTC", "ETH"))


def test_what_is_left_out_is_named_and_symbols_overrides_it(caplog):
    listed = {"a": [*markets("PAXG/USDT:500 WBTC/USDT:400 SOL/USDT:2"), *FUTURES]}
    assert chosen(listed, top=2, exclude=("eth", "SHIB")) == ["BTCUSDT SOLUSDT"]
    assert "left out: PAXG/USDT (a commodity), WBTC/USDT (a wrapped" in caplog.text
    assert "1000SHIB/USDT (--exclude)" in caplog.text
    assert chosen(listed, symbols=("PAXG", "ETH"), exclude=("ETH",)) == ["ETHUSDT PAXGUSDT"]
