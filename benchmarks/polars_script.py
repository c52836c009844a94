"""The pandas script's job, as a quant in a hurry would write it: Polars, reading on every core."""

import os
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl


def read(path: Path) -> pl.DataFrame:
    with zipfile.ZipFile(path) as archive:
        text = archive.read(archive.namelist()[0])
    # Futures files have a header line.
    bars = pl.read_csv(text, has_header=False, skip_rows=int(text[:1].isalpha()), columns=[0, 4])
    return bars.select(
        time=pl.nth(0), close=pl.nth(1).cast(pl.Float64), symbol=pl.lit(path.name.partition("-")[0])
    )


with ThreadPoolExecutor(os.cpu_count()) as pool:
    bars = pl.concat(pool.map(read, sorted(Path(sys.argv[1]).rglob("*.zip"))))
closes = bars.pivot("symbol", index="time", aggregate_function="last").sort("time").drop("time")
returns = closes.select(pl.all().forward_fill().log().diff().fill_null(0)).to_numpy(order="c")
spikes = [
    np.linalg.eigvalsh(np.cov(returns[end - 1440 : end].T))[-3:]
    for end in range(1440, len(returns), 15)
]
print(len(spikes), spikes[-1])
