"""Files through `spikewatch replay` and `spikewatch inspect`."""

import json

import numpy as np
import pytest

from spikewatch.cli import main
from stream.runtime.times import DAY, MINUTE, format_time
from tests.support.barfiles import START, WRITERS, archive, kline, market, save

BARS_A_DAY = DAY // MINUTE
FALL_VARIANCE = np.log(100) ** 2 / 2e-6 / 15
"""What a fall of 99% in one bar of 15 adds, in units of the made-up market's variance."""


def replay(out, *words):
    assert main(["replay", *map(str, words), "--out", str(out), "--no-report"]) == 0
    return (out / "estimates.jsonl").read_bytes()


def estimates_of(folder, form, bars, *flags):
    (files := folder / form).mkdir()
    WRITERS[form](files, bars)
    return replay(folder / f"{form}-run", files, *flags)


def records(content):
    return [json.loads(line) for line in content.splitlines()]


def test_the_same_bars_give_the_same_estimates_in_every_form(tmp_path):
    bars = market(BARS_A_DAY + 300, 5, START + 18 * DAY)
    bars.close[1500:1530] = bars.close[1550:1650, 2] = np.nan
    results = {estimates_of(tmp_path, form, bars) for form in WRITERS}
    assert len(results) == 1
    assert len(records(results.pop())) > 10


@pytest.mark.parametrize("meanwhile", ["no rows", "flat bars"])
def test_a_ticker_that_returns_at_100_000_times_the_price_raises_no_alarm(tmp_path, meanwhile):
    bars = market(21 * 288, 6, interval=5 * MINUTE, gaps=0)
    gone, back = 3 * 288, 18 * 288
    bars.close[gone:back, 5] = bars.close[gone - 1, 5]
    bars.close[back:, 5] *= 100_000
    for symbol, closes in zip(bars.symbols, bars.close.T.tolist(), strict=True):
        idle = range(gone, back) if symbol == bars.symbols[5] else ()
        rows = [
            kline(START + i * bars.interval, close, volume=0 if i in idle else 2.5)
            for i, close in enumerate(closes)
            if i not in idle or meanwhile == "flat bars"
        ]
        archive(tmp_path / "bars", f"{symbol}-5m-2024-01", rows)
    rounds = records(replay(tmp_path / "run", tmp_path / "bars", "--round", "1h"))
    assert not any(record["alarm"] for record in rounds)
    assert max(record["stress"] or 0 for record in rounds) < 10
    assert [rounds[day * 24]["assets"] for day in (1, 10, 19)] == [6, 5, 6]


def round_of_a_fall(folder, assets):
    bars = market(3 * BARS_A_DAY, 6, gaps=0)
    bars.close[5 * BARS_A_DAY // 2 + 5 :, assets] /= 100
    rounds = records(estimates_of(folder, "binance-monthly", bars))
    end = format_time(START + 5 * DAY // 2 + 15 * MINUTE)
    return next(record for record in rounds if record["time"] == end)


def test_a_real_fall_of_99_percent_in_one_asset_is_read_and_named_without_an_alarm(tmp_path):
    assert not round_of_a_fall(tmp_path, [1])["alarm"]
    events = map(json.loads, next(tmp_path.glob("*/events.jsonl")).read_text().splitlines())
    # The random walk happens to slide on the day before.
    (event,) = (event for event in events if event["time"] >= format_time(START + 2 * DAY))
    assert (event["type"], event["symbol"]) == ("outlier", "BTCUSDT")
    assert event["return"] == pytest.approx(-0.99, abs=1e-3)


def test_a_real_fall_of_99_percent_in_every_asset_raises_the_alarm(tmp_path):
    record = round_of_a_fall(tmp_path, slice(None))
    assert record["alarm"]
    assert record["instant"][0] == pytest.approx(6 * FALL_VARIANCE, rel=0.3)


def test_a_bad_price_stops_a_replay_with_its_file_and_line(tmp_path, capsys):
    bars = market(3 * BARS_A_DAY, 5, gaps=0)
    bars.close[4000, 1] = -1
    WRITERS["binance-monthly"](tmp_path / "bars", bars)
    assert main(["replay", str(tmp_path / "bars"), "--out", str(tmp_path / "run")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "BTCUSDT-1m-2024-01.zip, line 4001: the close is -1" in line


@pytest.mark.parametrize(
    ("paths", "end", "assets"),
    [
        (["{}/binance-2021-04"], "2021-04-05", 60),
        (["{}/crash-2021-05"], "2021-04-23", 20),
        (["{}/binance-futures-2026-02"], "2026-02-04", 7),
        ([f"{v}={{}}/two-venues-2023-03/{v}" for v in ("binance", "kucoin")], "2023-02-27", 21),
    ],
)
def test_every_folder_of_real_bars_replays(data, tmp_path, paths, end, assets):
    last = records(replay(tmp_path / "run", *(p.format(data) for p in paths), "--end", end))[-1]
    assert (last["time"], last["assets"]) == (f"{end}T00:00:00Z", assets)
    assert len(last["venues"]) == len(paths)
    assert last["spikes"][0] > 1


def test_inspect_shows_how_files_are_read(tmp_path, capsys):
    save(tmp_path / "closes.csv", "date,ETH/USD,XBTUSD\n2024-01-13,,1.5\n2024-01-14,3,0.00000025\n")
    save(tmp_path / "\x1b[31m.md", "")
    assert main(["inspect", str(tmp_path), "--bar-length", "1d"]) == 0
    assert capsys.readouterr().out.splitlines() == [
        "Files       wide table CSV (1)",
        "Columns     time: 'date', close: 'ETH/USD' and 1 more, symbol: the headings; bars of 1d; "
        "dates as written (1)",
        "  same as   --columns 'time=date,close=*'",
        "Bar length  1d",
        "Span        2024-01-13T00:00:00Z to 2024-01-15T00:00:00Z",
        "Symbols     2",
        "",
        "symbol  bars  first bar             close  last bar                   close",
        "BTCUSD     2  2024-01-13T00:00:00Z    1.5  2024-01-14T00:00:00Z  0.00000025",
        "ETHUSD     1  2024-01-14T00:00:00Z      3  2024-01-14T00:00:00Z           3",
        "",
        "1 closes left blank",
        "1 stray files passed over",
        f"  {tmp_path}/\\x1b[31m.md",
    ]
