"""The little that a download needs to know of what is inside a zip."""

import io
import zipfile
import zlib
from collections.abc import Sequence

import numpy as np

from stream.arrays import Floats
from stream.runtime.errors import DataError

_MAX_CSV_BYTES = 64 << 20
"""A month of minute bars is 7 MB."""

_OPEN_TIME, _CLOSE, _VOLUME, _QUOTE_VOLUME = 0, 4, 5, 7


class DamagedError(DataError):
    """A file arrived whole, and is not what it should be."""


def open_times(archive: bytes) -> Floats:
    """When each bar opens, in milliseconds."""
    return _columns(archive, [_OPEN_TIME])[0]


def closes(archive: bytes) -> tuple[Floats, Floats]:
    """When each bar opens, and its close; NaN if nothing traded in it."""
    times, close, volume = _columns(archive, [_OPEN_TIME, _CLOSE, _VOLUME])
    return times, np.where(volume > 0, close, np.nan)


def quote_volume(archive: bytes, start: int, end: int, inverse: bool) -> float:
    """The volume in a window. Coin-margined futures, which are `inverse`, state it in coins."""
    times, close, volume = _columns(archive, [_OPEN_TIME, _CLOSE, _QUOTE_VOLUME])
    once = np.unique(times, return_index=True)[1]
    inside = once[(times[once] >= start) & (times[once] < end)]
    return float(np.nansum((volume * close if inverse else volume)[inside]))


def _columns(archive: bytes, wanted: Sequence[int]) -> list[Floats]:
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as members:
            tables = [member for member in members.namelist() if member.endswith(".csv")]
            # Some zips hold a second copy in a nested folder.
            with members.open(min(tables, key=len)) as table:
                text = table.read(_MAX_CSV_BYTES + 1)
        if len(text) > _MAX_CSV_BYTES:
            raise DamagedError(f"it inflates past {_MAX_CSV_BYTES >> 20} MB")
        rows = text if text[:1].isdigit() else text.partition(b"\n")[2]
        if not rows.strip():
            return [np.empty(0) for _ in wanted]
        columns = list(np.loadtxt(io.BytesIO(rows), delimiter=",", usecols=wanted, ndmin=2).T)
    except DamagedError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise DamagedError("unreadable zip") from None
    # Spot files count in microseconds from 2025 on.
    columns[0] = np.where(columns[0] > 1e14, columns[0] // 1000, columns[0])
    return columns
