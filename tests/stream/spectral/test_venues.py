"""Venues that are thinly traded, or list few of the assets, against the full one."""

from zipfile import ZipFile

import numpy as np
import pytest

from stream.market.bars import Bars
from stream.market.columns import positions
from stream.market.row_maker import RowMaker
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, MINUTE, parse_time
from stream.spectral import make_fusion, make_tracker
from stream.state import load, save
from stream.wire.codec.frames import pack, unpack
from tests.support.signals import over_the_wire

START, DAYS, ROUND = parse_time("2021-04-12"), 7, 15 * MINUTE


@pytest.fixture(scope="module")
def week(data):
    """Minute closes of the week that ends with the crash of 18 April."""
    columns = []
    for path in sorted((data / "binance-2021-04").rglob("*-1m-2021-04.zip")):
        with ZipFile(path) as archive:
            lines = archive.read(archive.namelist()[0]).splitlines()
        skip = (START - int(lines[0].split(b",")[0])) // MINUTE
        if skip >= 0:
            columns.append([float(x.split(b",")[4]) for x in lines[skip : skip + DAYS * 1440]])
    return np.array(columns).T


def reports(close, minutes):
    symbols = tuple(f"A{j:02}" for j in range(close.shape[1]))
    found, tracker, known = {}, None, ()
    for rows in RowMaker(RowRules(bounded=True)).push(
        Bars(symbols, START, minutes * MINUTE, close)
    ):
        if rows.symbols:
            if tracker:
                tracker.reindex(positions(rows.symbols, known))
            tracker, known = tracker or make_tracker("robust", 3, len(rows.symbols)), rows.symbols
            for time in range(rows.start, rows.end, ROUND):
                found[time] = tracker.update(rows.between(time, time + ROUND).values)
    return found


def first_spikes(*venues):
    fusion, spikes = make_fusion("robust", 3), []
    for time in range(START + DAY, START + DAYS * DAY, ROUND):
        now = {str(i): venue[time] for i, venue in enumerate(venues) if venue.get(time)}
        estimate = fusion.update(now, independent=False)
        if time >= START + 2 * DAY:
            spikes.append(estimate.spikes[0])
    return np.array(spikes)


@pytest.mark.parametrize("minutes", [1, 5])
@pytest.mark.parametrize("kind", [(0.25, 0.25), (0.8, 0.8), (0.25, 0.8), "quarter"])
def test_unlike_venues_give_the_full_venues_first_spike(week, minutes, kind):
    rng, close = np.random.default_rng(0), week[minutes - 1 :: minutes]
    p = close.shape[1]

    def unlike():
        if kind == "quarter":
            return reports(close[:, rng.permutation(p)[: p // 4]], minutes)
        traded = rng.random(close.shape) < rng.uniform(*kind, p)
        return reports(np.where(traded, close, np.nan), minutes)

    full, one, two = reports(close, minutes), unlike(), unlike()
    assert all(report.synchrony == 1 for report in full.values() if report)
    usual = np.median(first_spikes(full))
    assert np.median(first_spikes(full, one)) == pytest.approx(usual, rel=0.1)
    assert np.median(first_spikes(full, one, two)) == pytest.approx(usual, rel=0.1)
    if kind != "quarter":
        assert np.median(first_spikes(one)) == pytest.approx(usual, rel=0.2)


def market(rng, n, p):
    return rng.standard_normal((n, p)) + rng.standard_normal((n, 1))


def test_the_widest_venue_leaves_and_returns_without_a_step():
    rng, fusion = np.random.default_rng(0), make_fusion("robust", 2)
    wide, narrow = make_tracker("robust", 2, 40), make_tracker("robust", 2, 10)
    for time in range(60):
        rows = market(rng, 1000, 40)
        now = {"wide": wide.update(rows), "narrow": narrow.update(rows[:, :10])}
        if 20 <= time < 40:
            del now["wide"]
        state, fusion = unpack(pack(save(fusion))), make_fusion("robust", 2)
        load(fusion, state)
        estimate = fusion.update({name: r for name, r in now.items() if r}, independent=False)
        if time > 10:
            assert estimate.assets == 40
            assert estimate.spikes[0] == pytest.approx(40, rel=0.1)


def test_a_thin_venue_is_corrected_and_restarts_change_no_bit():
    rng, node, spikes = np.random.default_rng(0), make_tracker("robust", 2, 30), []
    price = market(rng, 8001, 30).cumsum(axis=0)
    last = np.maximum.accumulate((rng.random(price.shape) < 0.5) * np.arange(8001)[:, None])
    for rows in np.split(np.diff(np.take_along_axis(price, last, 0), axis=0), 80):
        restarted = make_tracker("robust", 2, 30)
        load(restarted, unpack(pack(save(node))))
        report = node.update(rows)
        assert restarted.update(rows) == report
        spikes.append(report and report.spikes[0])
    assert np.mean(spikes[20:]) == pytest.approx(30, rel=0.1)
    assert report.synchrony == pytest.approx(1 / 3, rel=0.2)
    assert over_the_wire(report) == report


@pytest.mark.parametrize("venues", [["thin"], ["full", "thin", "thin"]])
def test_the_interval_allows_for_the_error_of_correcting_thin_venues(venues):
    rng, fusion, covered = np.random.default_rng(0), make_fusion("robust", 1), []
    price, bars = market(rng, 12_001, 30).cumsum(axis=0), np.arange(12_001)[:, None]
    feeds = []
    for kind in venues:
        traded = rng.random(price.shape) < (rng.uniform(0.25, 0.8, 30) if kind == "thin" else 1)
        rows = np.diff(np.take_along_axis(price, np.maximum.accumulate(traded * bars), 0), axis=0)
        feeds.append(map(make_tracker("robust", 1, 30).update, np.split(rows, 120)))
    for now in zip(*feeds, strict=True):
        if all(now):
            estimate = fusion.update(dict(zip("abc", now, strict=False)), independent=False)
            covered.append(estimate.lower[0] <= 30 <= estimate.upper[0])
    assert np.mean(covered[30:]) > 0.9
    assert estimate.upper[0] - estimate.lower[0] < 0.5 * 30


def test_moves_of_less_than_a_tick_are_not_taken_for_stale_prices():
    rng, node = np.random.default_rng(0), make_tracker("robust", 2, 30)
    rows = np.diff((market(rng, 4001, 30).cumsum(axis=0) / 0.7).round(), axis=0)
    assert (rows == 0).mean() > 0.18
    assert [node.update(batch) for batch in np.split(rows, 40)][-1].synchrony > 0.95
