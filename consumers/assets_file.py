"""`assets.csv`: the venues' tables of assets, from which their covariances follow."""

import csv
import io
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from consumers.run_folder import ASSETS as ASSETS
from stream.arrays import Floats
from stream.risk.covariance import Covariance
from stream.risk.table import COLUMNS, AssetTable
from stream.runtime.errors import DataError

_NAMES = ("venue", "symbol")
_NOT_KEPT_AS_TEXT = re.compile(r"[=+\-@'\s]|(?:0\d+|\d{12,}|\d*\.\d+|\d+E\d+|TRUE|FALSE)$", re.I)
"""A spreadsheet would take such a name for a formula, or respell it as a number."""


def as_csv(
    tables: Mapping[str, AssetTable], labels: Mapping[str, Mapping[str, str]] | None = None
) -> bytes:
    """`labels` gives a venue's symbols in the input's order, each with the input's spelling."""
    width = max((table.values.shape[1] for table in tables.values()), default=len(COLUMNS))
    text = io.StringIO()
    writer = csv.writer(text)
    loadings = (f"loading_{j + 1}" for j in range(width - len(COLUMNS)))
    writer.writerow([*_NAMES, *COLUMNS, *loadings])
    for venue, table in sorted(tables.items()):
        rows = dict(zip(table.symbols, table.values.tolist(), strict=True))
        named = (labels or {}).get(venue, {})
        for symbol in filter(rows.__contains__, dict.fromkeys([*named, *rows])):
            numbers = [x if math.isfinite(x) else "" for x in rows[symbol]]
            names = map(_as_text, (venue, named.get(symbol, symbol)))
            writer.writerow([*names, *numbers, *[0.0] * (width - len(numbers))])
    # Excel reads UTF-8 only after a byte order mark.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def assets_route(content: Callable[[], bytes]) -> dict[str, tuple[str, Callable[[], bytes]]]:
    return {f"/{ASSETS}": ("text/csv; charset=utf-8", content)}


def read_assets(folder: Path) -> list[dict[str, Any]]:
    """The rows of a run's file, with None for what is not known. Empty if it has none."""
    try:
        with (folder / ASSETS).open(encoding="utf-8-sig", newline="") as file:
            return [
                {name: row.pop(name).removeprefix("'") for name in _NAMES}
                | {name: float(cell) if cell else None for name, cell in row.items()}
                for row in csv.DictReader(file)
            ]
    except FileNotFoundError:
        return []
    except (AttributeError, KeyError, TypeError, ValueError, csv.Error):
        raise DataError(
            f"{folder / ASSETS} is not as it was written; was it edited? Restore or remove it"
        ) from None


def covariance(rows: Sequence[Mapping[str, Any]]) -> Floats:
    """Of one venue's assets over the next horizon, in the order of their `rows`."""
    loadings = [[x for name, x in row.items() if name.startswith("loading_")] for row in rows]
    deviations = np.array([row["volatility"] for row in rows], np.float64)
    return Covariance.of(deviations, np.array(loadings, np.float64, ndmin=2)).matrix()


def _as_text(name: str) -> str:
    return f"'{name}" if _NOT_KEPT_AS_TEXT.match(name) else name
