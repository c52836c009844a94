import asyncio

import numpy as np
import pytest

from producers.download import klines
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import DAY, HOUR, format_time, parse_time
from tests.support.archive import zipped
from tests.support.loopback import hang, random_bars, status, until

JANUARY = parse_time("2024-01")
MONTH = "BTCUSDT-1h-2024-01.zip"


def january(symbol="BTCUSDT"):
    return random_bars([symbol], JANUARY, 31 * 24, HOUR)


def publish_days(archive, days=range(1, 32)):
    for day in days:
        start = JANUARY + (day - 1) * DAY
        archive.publish(january().between(start, start + DAY), format_time(start)[:10])


def on_disk(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def zips(folder):
    return sorted(path.name.split("-1h-")[1][:-4] for path in folder.rglob("*.zip"))


@pytest.mark.parametrize(
    ("market", "symbol", "asked", "form"),
    [
        ("spot", "BTCUSDT", "btc/usdt,BTC", {}),
        ("spot", "币安人生USDT", "币安人生USDT", {"unit": 1000}),
        ("um", "BTCUSDT", "BTC", {"header": True}),
        ("cm", "BTCUSD_PERP", "BTC", {"header": True}),
    ],
)
async def test_the_folder_is_the_archives_own_tree_and_is_never_fetched_twice(
    archive, fetch, tmp_path, market, symbol, asked, form
):
    archive.publish(january(symbol), "2024-01", market=market, **form)
    outcome = await fetch(asked, market=market)
    assert on_disk(tmp_path) == archive.files
    assert (outcome.fetched, outcome.gaps(), len(archive.asked(".zip"))) == (1, {}, 2)
    outcome = await fetch(asked, market=market)
    assert (outcome.fetched, outcome.held, archive.requests) == (0, 1, [])


async def test_daily_files_fill_the_days_and_hours_that_a_month_lacks(archive, fetch, tmp_path):
    bars = january()
    bars.close[9 * 24 : 12 * 24] = bars.close[20 * 24 + 5] = np.nan
    archive.publish(bars, "2024-01")
    publish_days(archive, set(range(1, 32)) - {12})
    outcome = await fetch()
    assert zips(tmp_path) == ["2024-01", "2024-01-10", "2024-01-11", "2024-01-21"]
    assert outcome.gaps() == {"2024-01-12": ["BTCUSDT"]}


async def test_a_404_is_asked_for_again_next_time(archive, fetch, tmp_path):
    publish_days(archive, [*range(1, 20), 25])
    outcome = await fetch("BTC,ETH,SOL")
    assert outcome.gaps() == {
        "2024-01-20 to 2024-01-24, 2024-01-26 to 2024-01-31": ["BTCUSDT"],
        "2024-01-01 to 2024-01-31": ["ETHUSDT", "SOLUSDT"],
    }
    archive.publish(january(), "2024-01")
    assert (await fetch()).gaps() == {}


async def test_a_month_that_is_here_as_days_is_not_fetched_again_whole(archive, fetch):
    publish_days(archive)
    await fetch()
    archive.publish(january(), "2024-01")
    assert ((await fetch()).held, archive.requests) == (31, [])


async def test_a_few_days_come_as_daily_files_unless_only_the_month_has_them(
    archive, fetch, tmp_path
):
    archive.publish(january(), "2024-01")
    publish_days(archive, [3, 4, 5])
    await fetch(start="2024-01-03T12:00", end="2024-01-05")
    assert zips(tmp_path) == ["2024-01-03", "2024-01-04"]
    assert (await fetch(start="2024-01-03", end="2024-01-08")).gaps() == {}
    assert "2024-01" in zips(tmp_path)


async def test_without_an_end_it_stops_at_yesterday(archive, fetch, monkeypatch):
    monkeypatch.setattr("producers.download.job.now", lambda: JANUARY + 3 * DAY + HOUR)
    publish_days(archive, [1, 2])
    outcome = await fetch(end=None)
    assert outcome.gaps() == {"2024-01-03": ["BTCUSDT"]}
    assert archive.asked("monthly") == []


@pytest.mark.parametrize("serves_ranges", [True, False])
async def test_a_cut_off_transfer_is_completed(archive, fetch, tmp_path, serves_ranges):
    archive.publish(january(), "2024-01")
    archive.cut_off, archive.serves_ranges = {archive.path(MONTH)}, serves_ranges
    outcome = await fetch()
    assert (outcome.fetched, outcome.failed, on_disk(tmp_path)) == (1, [], archive.files)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (None, "wrong checksum"),
        (b"PK not a zip", "unreadable zip"),
        (zipped({"a.txt": "hello"}), "unreadable zip"),
        (zipped({"a.csv": "1,2\nthree,4\n"}), "unreadable zip"),
        (zipped({"a.csv": "0" * (2 << 20)}), "it inflates past 1 MB"),
    ],
    ids=range(5),
)
async def test_a_damaged_month_is_not_kept_and_days_replace_it(
    archive, fetch, tmp_path, monkeypatch, content, reason
):
    monkeypatch.setattr(klines, "_MAX_CSV_BYTES", 1 << 20)
    archive.publish(january(), "2024-01")
    publish_days(archive)
    if content:
        archive.put(archive.path(MONTH), content)
    else:
        archive.files[archive.path(MONTH)] += b"x"
    outcome = await fetch()
    assert (outcome.damaged, outcome.gaps()) == ([f"{MONTH}: {reason}"], {})
    assert not any("monthly" in path for path in on_disk(tmp_path))


async def test_a_file_without_a_checksum_is_kept_and_named(archive, fetch):
    archive.publish(january(), "2024-01")
    del archive.files[archive.path(f"{MONTH}.CHECKSUM")]
    assert (await fetch()).unchecked == [MONTH]
    assert ((await fetch()).held, archive.requests) == (1, [])


async def test_a_file_that_was_damaged_on_disk_is_fetched_again(archive, fetch, tmp_path):
    archive.publish(january(), "2024-01")
    await fetch()
    (tmp_path / archive.path(MONTH)).write_bytes(zipped({"other.csv": ""}))
    assert ((await fetch()).fetched, on_disk(tmp_path)) == (1, archive.files)


async def test_an_interrupted_download_leaves_only_whole_files_and_resumes(
    archive, fetch, tmp_path
):
    archive.publish(random_bars(["BTCUSDT", "ETHUSDT"], JANUARY, 744, HOUR, quiet=0), "2024-01")
    archive.fail("ETHUSDT-1h-2024-01.zip.CHECKSUM", hang)
    task = asyncio.create_task(fetch("BTC,ETH"))
    await until(lambda: (tmp_path / archive.path(MONTH)).exists())
    task.cancel()
    await asyncio.wait([task])
    assert on_disk(tmp_path) == {path: v for path, v in archive.files.items() if "BTC" in path}
    archive.faults.clear()
    await fetch("BTC,ETH")
    assert (on_disk(tmp_path), archive.asked("BTC")) == (archive.files, [])


async def test_passing_faults_are_retried_and_a_lasting_one_is_named(archive, fetch):
    archive.publish(january(), "2024-01")
    archive.fail(MONTH, status(503, Retry_After="0"), times=3)
    archive.fail("ETHUSDT-1h-2024-01.zip", status(500))
    outcome = await fetch("BTC,ETH")
    assert (outcome.fetched, outcome.failed) == (1, ["ETHUSDT-1h-2024-01.zip: HTTP 500"])


@pytest.mark.parametrize(("code", "message"), [(502, "cannot reach"), (451, "this region")])
async def test_an_archive_that_cannot_be_used_stops_the_download_early(
    archive, fetch, code, message
):
    archive.fail("/", status(code))
    with pytest.raises(DataError, match=message):
        await fetch(start="2020-01")
    assert len(archive.requests) < 100


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"start": None}, "say which months"),
        ({"start": "2999-01", "end": None}, "to yesterday"),
        ({"start": "2010-01", "end": "2011-01"}, "runs from 2017-07"),
        ({"symbols": "BTC,../../x"}, "expected a pair"),
    ],
)
async def test_a_mistake_is_named_before_anything_is_asked(archive, fetch, changes, message):
    with pytest.raises(SettingsError, match=message):
        await fetch(**changes)
    assert archive.requests == []


async def test_a_403_is_not_asked_again(archive, fetch):
    archive.fail("BTCUSDT", status(403))
    outcome = await fetch(end="2024-01-02")
    assert len(set(archive.requests)) == len(archive.requests) == len(outcome.failed) > 0
