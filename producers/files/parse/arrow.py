"""Arrow's columns as NumPy's, or as text. Arrow's own `to_numpy` would import pandas."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from stream.arrays import Floats, Ints
from stream.runtime.times import DAY

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_YEARS_1900_TO_2200 = (-2_208_988_800, 7_258_118_400)


def values(array: Any, dtype: type[np.generic]) -> Any:
    """An array's values, nulls and all."""
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * size)


def numbers(array: Any) -> Ints | Floats | None:
    """An array of numbers, with NaN for each null. None if it is of another type."""
    kind = array.type
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
        return None
    letter = "f" if pa.types.is_floating(kind) else str(kind)[0]
    found: Floats = values(array, np.dtype(f"{letter}{kind.byte_width}").type)
    if not array.null_count:
        return found
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(bits[array.offset : array.offset + len(array)], found, np.nan)


def stamps(array: Any) -> tuple[Ints, Ints | None] | None:
    """What the local clock showed, and its offset from UTC if the array has a zone.

    None unless these are timestamps or dates, all there and believable.
    """
    if array.null_count or (times := _milliseconds(array)) is None:
        return None
    if not (zone := getattr(array.type, "tz", None)):
        return times, None
    if zone != "UTC":
        from pyarrow import compute

        with suppress(pa.ArrowException):  # the zone is unknown here
            if (local := _milliseconds(compute.local_timestamp(array))) is not None:
                return local, local - times
    return times, np.zeros_like(times)


def texts(array: Any) -> list[str]:
    kind = array.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        # Arrow's own conversion would need pandas, or a database of time zones.
        moments = values(array, np.int64).view(f"M8[{kind.unit}]")
        is_clock, is_zoned = pa.types.is_duration(kind), getattr(kind, "tz", None)
        if is_zoned and (both := stamps(array.drop_null())) and both[1] is not None:
            written = iter(map(_with_offset, both[0].tolist(), both[1].tolist()))
            return [next(written) if cell.is_valid else "" for cell in array]
        cells = zip(np.datetime_as_string(moments).tolist(), array, strict=True)
        found = [text if cell.is_valid else "" for text, cell in cells]
        return [text.removeprefix("1970-01-01T") for text in found] if is_clock else found
    if pa.types.is_nested(kind):
        return ["..."] * len(array)
    cells_ = array.to_pylist()
    if pa.types.is_floating(kind):  # pandas makes floats of whole numbers that have gaps
        return ["" if cell is None else repr(cell).removesuffix(".0") for cell in cells_]
    return ["" if cell is None else str(cell) for cell in cells_]


def _with_offset(local: int, offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60_000, 60)
    return f"{np.datetime64(local, 'ms')}{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def _milliseconds(array: Any) -> Ints | None:
    if not len(array):
        return None
    if pa.types.is_timestamp(array.type):
        counts, per_second = values(array, np.int64), _PER_SECOND[array.type.unit]
    elif pa.types.is_date32(array.type):
        counts, per_second = values(array, np.int32).astype(np.int64) * DAY, 1000
    else:
        return None
    low, high = (limit * per_second for limit in _YEARS_1900_TO_2200)
    if counts.min() < low or counts.max() >= high:
        return None
    times: Ints = counts * 1000 if per_second == 1 else counts // (per_second // 1000)
    return times
