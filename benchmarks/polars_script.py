"""What a quant who cares for speed would write for minute archives.

Polars reads two columns on every core, NumPy lays them on a grid, and an exponentially weighted
covariance is decomposed every 15 minutes.
"""

import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import polars as pl

ROUND, STEP = 15, 0.05


def read(path: Path) -> tuple[np.ndarray, np.ndarray]:
    with zipfile.ZipFile(path) as archive:
        text = archive.read(archive.namelist()[0])
    header = int(text[:1].isalpha())  # futures files have one
    cells = pl.read_csv(
        text, has_header=False, skip_rows=header, columns=[0, 4], infer_schema=False
    )
    opens, closes = cells.get_columns()
    return opens.cast(pl.Int64).to_numpy() // 60_000, closes.cast(pl.Float64).to_numpy()


paths = sorted(Path(sys.argv[1]).rglob("*.zip"))
with ThreadPoolExecutor() as pool:
    files = list(pool.map(read, paths))
symbols, columns = np.unique([path.name.partition("-")[0] for path in paths], return_inverse=True)
first, last = min(minutes[0] for minutes, _ in files), max(minutes[-1] for minutes, _ in files)
grid = np.full((last + 1 - first, len(symbols)), np.nan)
for column, (minutes, closes) in zip(columns, files, strict=True):
    grid[minutes - first, column] = closes

returns = np.nan_to_num(np.diff(np.log(grid), axis=0), copy=False)
returns /= returns.std(axis=0)
covariance = np.eye(len(symbols))
for end in range(ROUND, len(returns), ROUND):
    rows = returns[end - ROUND : end]
    covariance += STEP * (rows.T @ rows / ROUND - covariance)
    spikes = np.linalg.eigvalsh(covariance)[-3:]
print(spikes)
