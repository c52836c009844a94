"""A made-up market, and writers that save it as each exporter would."""

import gzip
import hashlib
import io
import json
import zipfile
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pyarrow as pa
from pyarrow import feather, parquet

from stream.market.bars import Bars
from stream.runtime.times import DAY, MINUTE, parse_time

START = parse_time("2024-01-13")
FUTURES_HEADER = (
    "open_time,open,high,low,close,volume,close_time,quote_volume,count,"
    "taker_buy_volume,taker_buy_quote_volume,ignore"
)
COINS = ("ADA", "BTC", "DOGE", "ETH", "LINK", "SOL", "UNI", "XRP")


def market(bars=60, assets=3, start=START, interval=MINUTE, gaps=0.1, seed=0):
    """Prices with one common factor. All trade in the first and last bars, and the first always."""
    rng = np.random.default_rng(seed)
    returns = 1e-3 * (rng.normal(size=(bars, 1)) + rng.normal(size=(bars, assets)))
    levels = np.resize([0.6, 42_000, 0.08, 2_300], assets)
    close = (levels * np.exp(returns.cumsum(axis=0))).round(8)
    close[1:-1, 1:][rng.random((bars - 2, assets - 1)) < gaps] = np.nan
    return Bars(tuple(f"{coin}USDT" for coin in COINS[:assets]), start, interval, close)


def assert_same(bars, expected):
    assert (bars.symbols, bars.start, bars.interval) == (
        expected.symbols,
        expected.start,
        expected.interval,
    )
    np.testing.assert_array_equal(bars.close, expected.close)


def times(bars):
    return list(range(bars.start, bars.end, bars.interval))


def trades(bars):
    """Each symbol with its (time, close) pairs."""
    for symbol, closes in zip(bars.symbols, bars.close.T.tolist(), strict=True):
        pairs = zip(times(bars), closes, strict=True)
        yield symbol, [(time, close) for time, close in pairs if not np.isnan(close)]


def moment(time, hours=0):
    return datetime.fromtimestamp(time / 1000, timezone(timedelta(hours=hours)) if hours else UTC)


def stamp(time, pattern="%Y-%m-%d %H:%M:%S"):
    return moment(time).strftime(pattern)


def ohlcv(close, volume=2.5):
    return [
        round(close * 1.001, 8),
        round(close * 1.002, 8),
        round(close * 0.998, 8),
        close,
        volume,
    ]


def kline(time, close, volume=2.5, unit=1):
    """A row of Binance's archive. A `unit` of 1000 gives microseconds."""
    prices = [f"{value:.8f}" for value in ohlcv(close, volume)]
    closed = (time + MINUTE) * unit - 1
    return [time * unit, *prices, closed, f"{close * volume:.8f}", 7, "1.0", "1.0", 0]


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return buffer.getvalue()


def archive(folder, name, rows, checksum=True):
    """One of Binance's zips. `name` is like BTCUSDT-1m-2024-01."""
    path = save(folder / f"{name}.zip", zipped({f"{name}.csv": text(rows)}))
    if checksum:
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        save(folder / f"{name}.zip.CHECKSUM", f"{digest}  {name}.zip\n")
    return path


def wide_rows(bars, when=stamp):
    rows = zip(times(bars), bars.close.tolist(), strict=True)
    body = [[when(time), *("" if np.isnan(c) else c for c in row)] for time, row in rows]
    return [["", *bars.symbols], *body]


def long_rows(bars, when=stamp):
    rows = sorted((time, name, close) for name, pairs in trades(bars) for time, close in pairs)
    return [["time", "symbol", "close"], *([when(time), *rest] for time, *rest in rows)]


def _periods(pairs, pattern):
    periods = {}
    for time, close in pairs:
        periods.setdefault(stamp(time - time % DAY, pattern), []).append((time, close))
    return periods.items()


def _binance(pattern, tree, unit=1):
    def write(folder, bars):
        for symbol, pairs in trades(bars):
            for period, some in _periods(pairs, pattern):
                rows = [kline(time, close, unit=unit) for time, close in some]
                archive(folder / tree / symbol / "1m", f"{symbol}-1m-{period}", rows)

    return write


def _futures_csv(folder, bars):
    for symbol, pairs in trades(bars):
        for period, some in _periods(pairs, "%Y-%m"):
            rows = [[FUTURES_HEADER], *(kline(*pair) for pair in some)]
            save(folder / f"{symbol}-1m-{period}.csv", text(rows))


def _freqtrade_json(suffix, pack=bytes, **style):
    def write(folder, bars):
        for symbol, pairs in trades(bars):
            content = json.dumps([[time, *ohlcv(close)] for time, close in pairs], **style)
            save(folder / f"{symbol[:-4]}_USDT-1m.{suffix}", pack(content.encode()))

    return write


def _freqtrade_arrow(tail, save_table):
    def write(folder, bars):
        for symbol, pairs in trades(bars):
            dates = pa.array([time * 10**6 for time, _ in pairs], pa.timestamp("ns", "UTC"))
            columns = zip(*(ohlcv(close) for _, close in pairs), strict=True)
            names = ["date", "open", "high", "low", "close", "volume"]
            save_table(pa.table([dates, *columns], names), folder / f"{symbol[:-4]}_USDT{tail}")

    return write


def _kraken(folder, bars):
    for symbol, pairs in trades(bars):
        name = symbol.replace("BTC", "XBT").replace("DOGE", "XDG")
        save(folder / f"{name}_1.csv", text([t // 1000, *ohlcv(c), 3] for t, c in pairs))


def _cryptodatadownload(folder, bars):
    for symbol, pairs in trades(bars):
        coin = symbol[:-4]
        header = f"unix,date,symbol,open,high,low,close,Volume {coin},Volume USDT"
        rows = [
            [time if i > 5 else time / 1000, stamp(time), f"{coin}/USDT", *ohlcv(close), close]
            for i, (time, close) in enumerate(pairs)
        ]
        content = text([["https://www.CryptoDataDownload.com"], [header], *reversed(rows)])
        save(folder / f"Binance_{symbol}_minute.csv", content)


def _tradingview(folder, bars):
    for symbol, pairs in trades(bars):
        rows = [[moment(t, -5).isoformat(), *ohlcv(c)[:4], "NaN", 2.5] for t, c in pairs]
        header = ["time,open,high,low,close,RSI,Volume"]
        save(folder / f"BINANCE_{symbol}, 1.csv", text([header, *rows]))


def _wide_parquet(folder, bars):
    columns = [pa.array(column, from_pandas=True) for column in bars.close.T]
    index = pa.array([time * 1000 for time in times(bars)], pa.timestamp("us"))
    table = pa.table([*columns, index], [*bars.symbols, "__index_level_0__"])
    parquet.write_table(table, folder / "closes.parquet")


def _long_parquet(folder, bars):
    names, *rows = long_rows(bars, int)
    when, symbols, closes = zip(*rows, strict=True)
    table = pa.table([when, pa.array(symbols).dictionary_encode(), closes], names)
    parquet.write_table(table, folder / "closes.parquet")


def _zip_of_files(folder, bars):
    members = {
        f"Kraken/{symbol}_1.csv": text([t // 1000, *ohlcv(c), 3] for t, c in pairs)
        for symbol, pairs in trades(bars)
    }
    save(folder / "Kraken_OHLCVT.zip", zipped(members))


WRITERS = {
    "binance-monthly": _binance("%Y-%m", "spot/monthly/klines"),
    "binance-daily-microseconds": _binance("%Y-%m-%d", "spot/daily/klines", 1000),
    "binance-futures-csv": _futures_csv,
    "freqtrade-json": _freqtrade_json("json", separators=(",", ":")),
    "freqtrade-json-gzip": _freqtrade_json("json.gz", gzip.compress),
    "freqtrade-json-indented": _freqtrade_json("json", indent=2),
    "freqtrade-feather": _freqtrade_arrow("_USDT-1m-futures.feather", feather.write_feather),
    "freqtrade-parquet": _freqtrade_arrow("-1m.parquet", parquet.write_table),
    "kraken": _kraken,
    "kraken-zip": _zip_of_files,
    "cryptodatadownload": _cryptodatadownload,
    "tradingview": _tradingview,
    "wide-csv": lambda folder, bars: save(folder / "closes.csv", text(wide_rows(bars))),
    "wide-parquet": _wide_parquet,
    "long-csv": lambda folder, bars: save(folder / "closes.csv", text(long_rows(bars))),
    "long-parquet": _long_parquet,
}
"""Each takes a folder that exists, and minute bars."""
