import gzip
import tracemalloc
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from producers.files import read_bars
from stream.runtime.errors import DataError
from tests.support.barfiles import START, assert_same, kline, market, save, text, wide_rows, zipped

NAME = "BTCUSDT-1m-2024-01"
ROW = text([kline(START, 1.5)]).encode()


def understated(content):
    """A zip whose directory says that its member is tiny."""
    at = content.rindex(b"PK\x01\x02") + 24
    return content[:at] + (1000).to_bytes(4, "little") + content[at + 4 :]


def bomb(unit):
    """A gzip file of 1 GB, whose last member says that it has 1 MB."""
    return gzip.compress(unit * (2**20 // len(unit))) * 1000


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        (f"{NAME}.zip", lambda: zipped({f"{NAME}.csv": ROW * 200_000}), "--max-inflation"),
        ("bars.zip", lambda: zipped({"BTCUSDT.csv": ROW * 200_000}), "--max-inflation"),
        (f"{NAME}.zip", lambda: understated(zipped({"a.csv": ROW * 200_000})), "is damaged"),
        (f"{NAME}.csv.gz", lambda: bomb(ROW), "--max-inflation"),
        ("BTCUSDT.csv.gz", lambda: bomb(ROW), "--max-inflation"),
        ("BTCUSDT.csv.gz", lambda: bomb(b"0"), "a line of over 1 MiB|--max-inflation"),
        ("BTC_USDT-1m.json.gz", lambda: gzip.compress(b"[[") + bomb(b" "), "not a JSON|--max-inf"),
        ("BTCUSDT.parquet.gz", lambda: bomb(b"PAR1"), "--max-inflation"),
    ],
)
def test_a_file_that_inflates_too_far_is_refused_in_bounded_memory(tmp_path, name, make, cause):
    path = save(tmp_path / name, make())
    tracemalloc.start()
    try:
        with pytest.raises(DataError, match=cause):
            read_bars(path)
        assert tracemalloc.get_traced_memory()[1] < 64 << 20
    finally:
        tracemalloc.stop()


def test_the_limit_can_be_raised(tmp_path):
    path = save(tmp_path / f"{NAME}.zip", zipped({f"{NAME}.csv": ROW * 100_000}))
    with pytest.raises(DataError, match="inflates to over 100 times its size"):
        read_bars(path)
    assert read_bars(path, max_inflation=1000).close.tolist() == [[1.5]]


def test_parquet_is_held_to_the_limit_too(tmp_path):
    table = pa.table({"time": np.full(2_000_000, START), "close": np.ones(2_000_000)})
    parquet.write_table(table, tmp_path / "BTCUSDT.parquet")
    with pytest.raises(DataError, match="--max-inflation"):
        read_bars(tmp_path)


def test_gzip_files_may_be_joined_and_padded(tmp_path):
    rows = wide_rows(bars := market())
    content = gzip.compress(text(rows[:30]).encode()) + gzip.compress(text(rows[30:]).encode())
    assert_same(read_bars(save(tmp_path / "a.csv.gz", content + bytes(100))), bars)


@pytest.mark.parametrize("kept", [-1, -9, 200])
def test_a_cut_off_gzip_file_is_named(tmp_path, kept):
    content = gzip.compress(text(wide_rows(market())).encode())
    with pytest.raises(DataError, match=r"a\.csv\.gz is cut off"):
        read_bars(save(tmp_path / "a.csv.gz", content[:kept]))


def test_a_zip_may_be_stored_but_not_packed_in_a_rare_way(tmp_path):
    path = save(tmp_path / f"{NAME}.zip", zipped({f"{NAME}.csv": ROW}, zipfile.ZIP_STORED))
    assert read_bars(path).close.tolist() == [[1.5]]
    save(path, zipped({f"{NAME}.csv": ROW}, zipfile.ZIP_BZIP2))
    with pytest.raises(DataError, match="unzip it first"):
        read_bars(path)


def test_a_zip_within_a_zip_is_not_followed(tmp_path):
    path = save(tmp_path / "all.zip", zipped({f"{NAME}.zip": zipped({f"{NAME}.csv": ROW})}))
    with pytest.raises(DataError, match=r"packed inside a zip; unzip .*all\.zip first"):
        read_bars(path)
