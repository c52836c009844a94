import pytest

from stream.runtime.errors import DataError
from stream.runtime.times import DAY, HOUR, parse_time
from tests.support.loopback import random_bars, status

DECEMBER, JANUARY = parse_time("2023-12"), parse_time("2024-01")
VOLUMES = {
    **{"USDCUSDT": 99, "EURUSDT": 98, "BTCUPUSDT": 97, "ETHBTC": 96, "BTCUSDC": 95},
    **{"BTCUSDT": 9, "GONEUSDT": 8, "JUPUSDT": 7, "ADAUSDT": 1},
}


def publish(archive, start, count, interval, period, volumes=VOLUMES, **form):
    bars = random_bars(list(volumes), start, count, interval, quiet=0)
    archive.publish(bars, period, volumes=list(volumes.values()), **form)


async def test_top_goes_by_the_month_before_and_keeps_pairs_that_later_vanished(archive, fetch):
    publish(archive, DECEMBER, 31, DAY, "2023-12")
    later = {"BTCUSDT": 1, "JUPUSDT": 1, "ADAUSDT": 50, "NEWUSDT": 60}
    publish(archive, JANUARY, 744, HOUR, "2024-01", later)
    outcome = await fetch(None, top=3)
    assert (outcome.symbols, outcome.ranked_on) == (["BTCUSDT", "GONEUSDT", "JUPUSDT"], "2023-12")
    assert outcome.gaps() == {"2024-01-01 to 2024-01-31": ["GONEUSDT"]}


async def test_the_ranking_is_kept_out_of_the_tree_and_not_fetched_twice(archive, fetch, tmp_path):
    publish(archive, DECEMBER, 31, DAY, "2023-12")
    publish(archive, JANUARY, 744, HOUR, "2024-01")
    first = await fetch(None)
    assert list(tmp_path.rglob("*-1d-*")) == []
    assert ((await fetch(None)).symbols, archive.requests) == (first.symbols, [])
    [store] = tmp_path.glob(".volumes*")
    for damage in ("", "[1]", '{"all": [1, 2]}'):
        store.write_text(damage)
        assert (await fetch(None)).symbols == first.symbols


@pytest.mark.parametrize(
    ("count", "interval", "period"),
    [(1, DAY, "2024-01-01"), (24, HOUR, "2024-01-01"), (744, HOUR, "2024-01")],
)
async def test_without_the_month_before_the_first_day_decides(
    archive, fetch, count, interval, period
):
    publish(archive, JANUARY, count, interval, period)
    outcome = await fetch(None, end="2024-01-02", top=2)
    assert (outcome.symbols, outcome.ranked_on) == (["BTCUSDT", "GONEUSDT"], "2024-01-01")


async def test_top_narrows_down_named_symbols_without_a_listing(archive, fetch):
    publish(archive, DECEMBER, 31, DAY, "2023-12")
    assert (await fetch("ADA,JUP,GONE", end="2024-01-02", top=1)).symbols == ["GONEUSDT"]
    assert archive.asked("prefix") == []


async def test_coin_margined_volume_is_counted_in_dollars(archive, fetch):
    bars = random_bars(["BTCUSD_PERP", "DOGEUSD_PERP", "BTCUSD_240329"], DECEMBER, 31, DAY)
    bars.close[:, 1] /= 1000
    archive.publish(bars, "2023-12", market="cm", volumes=[1, 100, 50], header=True)
    outcome = await fetch(None, end="2024-01-02", market="cm")
    assert outcome.symbols == ["BTCUSD_PERP", "DOGEUSD_PERP"]


@pytest.mark.parametrize(
    ("failing", "message"), [("prefix", "--listing-url"), ("BTCUSDT-1d", "cannot rank")]
)
async def test_a_ranking_is_never_made_from_part_of_the_archive(archive, fetch, failing, message):
    publish(archive, DECEMBER, 31, DAY, "2023-12")
    archive.fail(failing, status(500))
    with pytest.raises(DataError, match=message):
        await fetch(None)


async def test_an_archive_with_nothing_to_rank_says_so(archive, fetch):
    publish(archive, DECEMBER, 31, DAY, "2023-12")
    with pytest.raises(DataError, match="no TRY pair that traded in 2023-12"):
        await fetch(None, quote="TRY")


@pytest.mark.parametrize(("most", "period"), [(20, "2023-12"), (0, "2023-12-31")])
async def test_a_half_uploaded_month_loses_no_pair(archive, fetch, monkeypatch, most, period):
    monkeypatch.setattr("producers.download.ranking._MOST_MADE_UP", most)
    publish(archive, DECEMBER, 31, DAY, "2023-12", {"ADAUSDT": 5, "JUPUSDT": 1})
    for day in range(31):
        volumes = {"BTCUSDT": 9, "ADAUSDT": 5, "JUPUSDT": 1}
        publish(archive, DECEMBER + day * DAY, 1, DAY, f"2023-12-{day + 1:02}", volumes)
    outcome = await fetch(None, end="2024-01-02", top=2)
    assert (outcome.symbols, outcome.ranked_on) == (["BTCUSDT", "ADAUSDT"], period)


async def test_a_ranking_on_yesterday_is_not_kept(archive, fetch, monkeypatch):
    monkeypatch.setattr("producers.download.ranking.now", lambda: JANUARY + DAY + HOUR)
    for symbol, volume in {"ADAUSDT": 1, "BTCUSDT": 9}.items():
        publish(archive, JANUARY, 1, DAY, "2024-01-01", {symbol: volume})
        assert (await fetch(None, end="2024-01-02", top=1)).symbols == [symbol]


async def test_a_future_in_lots_is_found_by_its_coin(archive, fetch):
    publish(archive, JANUARY, 744, HOUR, "2024-01", {"1000PEPEUSDT": 1, "BTCUSDT": 1}, market="um")
    for _ in range(2):
        outcome = await fetch("PEPE,BTC", market="um")
        assert (outcome.symbols, outcome.gaps()) == (["1000PEPEUSDT", "BTCUSDT"], {})
    assert archive.requests == []


async def test_gold_and_what_is_excluded_give_up_their_places(archive, fetch, caplog):
    publish(archive, DECEMBER, 31, DAY, "2023-12", {"XAUTUSDT": 50, **VOLUMES})
    outcome = await fetch(None, end="2024-01-02", top=2, exclude=("gone",))
    assert outcome.symbols == ["BTCUSDT", "JUPUSDT"]
    assert "XAUTUSDT (a commodity), GONEUSDT (--exclude)" in caplog.text
