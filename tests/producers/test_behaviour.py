import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from producers.behaviour import WarmupPrices
from producers.download import DownloadOptions, download
from producers.files import open_history
from producers.files.load import read_bars
from producers.live import open_feeds
from producers.source import Selection
from stream.runtime.times import DAY, HOUR, MINUTE, SECOND
from tests.support.archive import Archive
from tests.support.exchanges import Exchange, options
from tests.support.loopback import hang, random_bars, status, with_peg_and_copy
from tests.support.market import START

PAIRS = [f"{coin}USDT" for coin in ("NEWPEG", "BTC", "ZBTC", "ETH", "SOL", "ADA", "XRP")]
REASONS = {"NEWPEGUSDT": "pegged in warm-up", "ZBTCUSDT": "a copy of BTCUSDT in warm-up"}


def market(count=288, interval=5 * MINUTE, seed=0):
    return with_peg_and_copy(random_bars(PAIRS, START, count, interval, 0, seed), 0, 2, 1)


def redundant(bars, ranked=None):
    prices = WarmupPrices(bars.symbols, bars.start, bars.end)
    times = np.arange(bars.start, bars.end, bars.interval)
    prices.add(np.arange(len(bars.symbols)), times[:, None], bars.close)
    return prices.redundant(ranked or bars.symbols)


@given(st.integers(0, 1000), st.floats(1e-6, 1e6))
def test_a_peg_and_a_copy_are_found_at_any_price_and_nothing_else_is(seed, unit):
    bars = market(1440, MINUTE, seed)
    bars.close[:, :3] *= unit
    assert redundant(bars) == REASONS


def test_the_more_traded_of_two_alike_is_the_original():
    assert redundant(market(), PAIRS[::-1])["BTCUSDT"] == "a copy of ZBTCUSDT in warm-up"


@pytest.mark.parametrize("absent", [slice(None), slice(0, 260), slice(30, None), slice(5, -5)])
def test_a_pair_that_hardly_traded_is_not_judged(absent):
    bars = market()
    bars.close[absent, 4] = np.nan
    assert redundant(bars) == REASONS


def test_a_crash_that_moves_all_alike_makes_no_copies():
    bars = market()
    bars.close[150:, 1:] *= 0.6
    assert redundant(bars) == REASONS


def test_no_real_coin_is_left_out_on_any_day_of_a_year(data):
    bars = read_bars(data / "binance-2022-23")
    days = [bars.between(start, start + DAY) for start in range(bars.start, bars.end, DAY)]
    assert len(days) > 400
    assert [found for found in map(redundant, days) if found] == []


def volumes():
    return list(range(len(PAIRS), 0, -1))


async def replayed(selection, folder):
    archive = Archive()
    archive.publish(market(), "2024-01-01", volumes=volumes())
    # What a price does after the warm-up has no say.
    archive.publish(random_bars(PAIRS, START + DAY, 288, 5 * MINUTE), "2024-01-02")
    for path, content in archive.files.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    history = open_history([folder], selection)
    if selection.symbols is None:
        assert history.left_out == {"--top": ["XRPUSDT"]} | {w: [p] for p, w in REASONS.items()}
    return history.symbols


async def downloaded(selection, folder):
    async with Archive() as archive:
        archive.publish(market(), "2024-01-01", volumes=volumes())
        settings = DownloadOptions(folder, bar_length=5 * MINUTE, archive_url=archive.url)
        first = await download(selection, settings, lambda *_: None)
        archive.requests.clear()
        again = await download(selection, settings, lambda *_: None)
    assert (again.symbols, archive.requests) == (first.symbols, [])
    return first.symbols


async def watched(selection, folder, venue="binance", beside=None):
    async with Exchange(market(), START + DAY + 20 * SECOND) as exchange:
        exchanges = (beside or {}) | {venue: exchange}
        settings = options(exchanges, timeframe=5 * MINUTE, request_timeout=HOUR)
        async with open_feeds(
            list(exchanges), selection, settings, warmup=DAY, round=HOUR
        ) as feeds:
            return feeds[venue].symbols


async def polled(selection, folder):
    return await watched(selection, folder, "kraken")


@pytest.mark.parametrize("choose", [replayed, downloaded, watched, polled])
async def test_top_gives_their_places_to_others_and_says_why(choose, tmp_path, caplog):
    chosen = await choose(Selection(top=4, start=START, end=START + DAY), tmp_path)
    assert sorted(chosen) == ["ADAUSDT", "BTCUSDT", "ETHUSDT", "SOLUSDT"]
    said = caplog.text.replace("/USDT", "USDT")
    assert all(f"{pair} ({why})" in said for pair, why in REASONS.items())


@pytest.mark.parametrize("choose", [replayed, downloaded, watched])
async def test_symbols_overrides_the_judgement(choose, tmp_path):
    chosen = await choose(Selection(tuple(PAIRS), 3, START, START + DAY), tmp_path)
    assert sorted(chosen) == sorted(PAIRS[:3])


@pytest.mark.parametrize("fault", [hang, status(403), status(500), status(451)])
async def test_a_venue_that_gives_no_prices_leaves_the_judgement_to_another(fault, tmp_path):
    async with Exchange(market(), START + DAY + 20 * SECOND) as other:
        other.fail("klines", fault)
        chosen = await watched(Selection(top=2, start=START), tmp_path, "okx", {"binance": other})
    assert chosen == ("BTCUSDT", "ETHUSDT")
