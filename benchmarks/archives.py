"""Folders of archives in Binance's form: a generated month, and any folder made longer."""

import hashlib
import zipfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.market import market
from stream.arrays import Ints
from stream.runtime.times import DAY, MINUTE

_COLUMNS = [f"c{number}" for number in range(12)]
_FIRST_MICROSECOND = 10**14


def generate(folder: Path, pairs: int = 62) -> Path:
    """A month of minute bars, with as many digits as the real files have."""
    bars, rng = market(pairs, 30 * 1440), np.random.default_rng(0)
    times = np.arange(bars.start, bars.end, MINUTE)
    for symbol, close in zip(bars.symbols, bars.close.T.round(3), strict=True):
        volume = rng.lognormal(6, 1, len(close)).round(2)
        prices = np.roll(close, 1), (close * 1.001).round(3), (close * 0.999).round(3), close
        amounts = volume, volume * close, volume / 2, volume * close / 2
        text = [[f"{x:.8f}" for x in column.tolist()] for column in (*prices, *amounts)]
        columns = [times, *text[:5], times, text[5], volume.astype(int), *text[6:], 0 * times]
        _write_months(folder, symbol, times, pa.table(columns, _COLUMNS))
    return folder


def lengthen(source: Path, folder: Path, copies: int) -> Path:
    """Write each pair's history `copies` times over, end to end, going back in time."""
    files = defaultdict(list)
    for path in source.rglob("*-1m-*.zip"):
        files[path.name.partition("-")[0]].append(path)
    histories = {symbol: _read(paths) for symbol, paths in files.items()}
    first = min(int(times[0]) for times, _ in histories.values())
    span = -((first - max(int(times[-1]) for times, _ in histories.values())) // DAY) * DAY

    def write(symbol: str) -> None:
        times, table = histories[symbol]
        longer = np.concatenate([times - span * back for back in reversed(range(copies))])
        _write_months(folder, symbol, longer, pa.concat_tables([table] * copies))

    with ThreadPoolExecutor() as pool:
        list(pool.map(write, histories))
    return folder


def _read(paths: list[Path]) -> tuple[Ints, Any]:
    as_text = csv.ConvertOptions(column_types=dict.fromkeys(_COLUMNS, pa.string()))
    tables = []
    for path in paths:
        with zipfile.ZipFile(path) as archive:
            text = archive.read(archive.namelist()[0])
        reading = csv.ReadOptions(column_names=_COLUMNS, skip_rows=int(text[:1].isalpha()))
        tables.append(csv.read_csv(pa.py_buffer(text), reading, convert_options=as_text))
    table = pa.concat_tables(tables)
    times = table[0].cast(pa.int64()).to_numpy()
    times, rows = np.unique(np.where(times > _FIRST_MICROSECOND, times // 1000, times), True)
    return times, table.take(rows)


def _write_months(folder: Path, symbol: str, times: Ints, table: Any) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    table = table.set_column(0, "c0", [times]).set_column(6, "c6", [times + MINUTE - 1])
    months = np.unique(times.astype("M8[ms]").astype("M8[M]"), True, return_counts=True)
    for month, first, count in zip(*months, strict=True):
        path, text = folder / f"{symbol}-1m-{month}.zip", pa.BufferOutputStream()
        bare = csv.WriteOptions(include_header=False, quoting_style="none")
        csv.write_csv(table.slice(first, count), text, bare)
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(f"{path.stem}.csv", text.getvalue().to_pybytes())
        digest = hashlib.sha256(path.read_bytes()).hexdigest()
        path.with_suffix(".zip.CHECKSUM").write_text(f"{digest}  {path.name}\n")
