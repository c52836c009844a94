import json
import subprocess
import sys
from dataclasses import fields, replace

import pytest

from producers.live import FeedOptions, is_exchange, open_feeds, venues
from producers.source import Selection
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import HOUR, MINUTE
from tests.support.exchanges import Exchange, options
from tests.support.loopback import body, status
from tests.support.watching import NOW, market


@pytest.fixture
async def exchange():
    async with Exchange(market(), NOW) as exchange:
        yield exchange


async def symbols(names, settings, k=1):
    async with open_feeds(names, Selection(), settings, warmup=HOUR, round=HOUR, k=k) as feeds:
        return {name: feed.symbols for name, feed in feeds.items()}


def test_names_are_known_without_loading_aiohttp_or_ccxt():
    code = (
        "import sys; from producers.live import is_exchange; assert is_exchange('kucoin');"
        "assert not {'aiohttp', 'ccxt'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert not any(map(is_exchange, ["archives", "base", "__init__", "../okx", "*", ""]))


def test_the_names_read_from_files_are_those_of_ccxt():
    import ccxt.async_support as ccxt

    assert venues._ccxt_ids() == set(ccxt.exchanges)


async def test_a_misspelt_venue_gets_a_suggestion_before_anything_is_asked(exchange):
    settings = options({"binance": exchange})
    with pytest.raises(SettingsError, match="no venue 'krakn'; did you mean kraken"):
        await symbols(["binance", "krakn"], settings)
    misspelt = replace(settings, rest_urls=(*settings.rest_urls, ("binanc", exchange.url)))
    with pytest.raises(SettingsError, match="did you mean binance"):
        await symbols(["binance"], misspelt)
    assert exchange.requests == []


async def test_without_ccxt_the_extra_is_named_and_binance_still_works(exchange, monkeypatch):
    settings = options({"binance": exchange, "okx": exchange})
    monkeypatch.setattr(venues, "_ccxt_ids", frozenset)
    with pytest.raises(SettingsError, match=r"okx needs ccxt.*pip install ccxt"):
        await symbols(["binance", "okx"], settings)
    assert await symbols(["binance", "binance"], settings) == {"binance": exchange.bars.symbols}


@pytest.mark.parametrize("venue", ["binance", "bybit"])
async def test_a_451_is_explained_and_not_retried(venue, exchange):
    exchange.fail("/", status(451))
    with pytest.raises(DataError, match=f"{venue} does not serve this region"):
        await symbols([venue], options({venue: exchange}))
    assert len(exchange.requests) == 1


async def test_a_blocked_venue_is_left_out_when_there_are_others(exchange, caplog):
    exchange.fail("/fapi/", status(451))
    settings = options({"binance": exchange, "binance-usdm": exchange})
    assert list(await symbols(["binance-usdm", "binance"], settings)) == ["binance"]
    assert "binance-usdm does not serve this region" in caplog.text


async def test_too_few_assets_for_k_are_refused_before_the_backfill(exchange):
    with pytest.raises(SettingsError, match="4 spikes need at least 5 assets, and there are 4"):
        await symbols(["binance"], options({"binance": exchange}), k=4)


async def test_bybits_403_is_not_blamed_on_the_rate_alone(exchange):
    exchange.fail("/", status(403))
    with pytest.raises(DataError, match=r"cannot reach bybit .*blocked region"):
        await symbols(["bybit"], options({"bybit": exchange}))


@pytest.mark.parametrize("venue", ["binance", "okx"])
@pytest.mark.parametrize("fault", [status(502), status(418, Retry_After="7200")])
async def test_an_exchange_that_cannot_be_used_is_named(venue, fault, exchange):
    exchange.fail("/", fault)
    with pytest.raises(DataError, match=rf"cannot reach {venue} \(.*(502|7,200 s)"):
        await symbols([venue], options({venue: exchange}))


@pytest.mark.parametrize("venue", ["binance", "kraken"])
async def test_a_bar_length_that_a_venue_lacks_is_refused_with_the_choices(venue, exchange):
    with pytest.raises(SettingsError, match=r"no 7m bars; set --timeframe to one of 1m, .*1d$"):
        await symbols([venue], options({venue: exchange}, timeframe=7 * MINUTE))


async def test_only_perpetuals_on_coins_that_are_trading_are_watched(exchange):
    listed = [
        {"symbol": symbol, "baseAsset": symbol[:3], "quoteAsset": "USDT"}
        | {"contractType": kind, "status": state}
        for symbol, kind, state in [
            ("BTCUSDT", "PERPETUAL", "TRADING"),
            ("ETHUSDT", "PERPETUAL", "TRADING"),
            ("SOLUSDT_210625", "CURRENT_QUARTER", "TRADING"),
            ("XAUUSDT", "TRADIFI_PERPETUAL", "TRADING"),
            ("ADAUSDT", "PERPETUAL", "SETTLING"),
        ]
    ]
    exchange.fail("exchangeInfo", body(json.dumps({"symbols": listed})))
    found = await symbols(["binance-usdm"], options({"binance-usdm": exchange}))
    assert found == {"binance-usdm": ("BTCUSDT", "ETHUSDT")}


@pytest.mark.parametrize(
    "text", ["http://127.0.0.1", "okx=127.0.0.1", "okx=ws://127.0.0.1", "=http://127.0.0.1", ""]
)
def test_a_malformed_address_is_refused(text):
    [field] = [field for field in fields(FeedOptions) if field.name == "rest_urls"]
    with pytest.raises(ValueError, match="expected"):
        field.metadata["option"].parse(text)


@pytest.mark.parametrize(("venue", "pause"), [("binance", 300), ("bybit", 600), ("okx", 300)])
async def test_a_403_is_a_ban_and_is_not_retried_soon(venue, pause, exchange):
    exchange.fail("/", status(403, Retry_After="1"))
    with pytest.raises(DataError, match=f"HTTP 403.*pausing for {pause} s"):
        await symbols([venue], options({venue: exchange}))
    assert len(exchange.requests) == 1


@pytest.mark.parametrize("kinds", [["spot", "swap"], {"types": ["spot", "swap"]}])
def test_only_spot_markets_are_listed_in_either_form_of_ccxts_option(kinds):
    from producers.live.unified import _list_only_spot

    _list_only_spot({"fetchMarkets": kinds})
    assert kinds in (["spot"], {"types": ["spot"]})
