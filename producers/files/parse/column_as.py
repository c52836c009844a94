"""A table's column as numbers, times or text.

A column is an Arrow array, NumPy's numbers or a list of texts. Arrow's own `to_numpy` would
import pandas, and is not used.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from stream.arrays import Floats, Ints
from stream.runtime.times import DAY

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DTYPES = {
    pa.from_numpy_dtype(code).id: np.dtype(code).type
    for code in ("f2", "f4", "f8", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8")
}
_YEARS_1900_TO_2200 = (-2_208_988_800, 7_258_118_400)


def values(array: Any, dtype: type[np.generic]) -> Any:
    """An array's values, nulls and all."""
    size = np.dtype(dtype).itemsize
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * size)


def numbers(array: Any) -> Ints | Floats | None:
    """An array of numbers, with NaN for each null. None if it is of another type."""
    if isinstance(array, np.ndarray):
        return array
    if isinstance(array, list) or (dtype := _DTYPES.get(array.type.id)) is None:
        return None
    found: Floats = values(array, dtype)
    if not array.null_count:
        return found
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return np.where(bits[array.offset : array.offset + len(array)], found, np.nan)


def stamps(array: Any) -> tuple[Ints, Floats] | None:
    """What the local clock showed, and its offset from UTC, which is NaN without a zone.

    None unless these are timestamps or dates, all there and believable.
    """
    if (
        not isinstance(array, pa.Array)
        or array.null_count
        or (times := _milliseconds(array)) is None
    ):
        return None
    if not (zone := getattr(array.type, "tz", None)):
        return times, np.full(len(times), np.nan)
    if zone != "UTC":
        from pyarrow import compute

        with suppress(pa.ArrowException):  # the zone is unknown here
            if (local := _milliseconds(compute.local_timestamp(array))) is not None:
                return local, (local - times).astype(np.float64)
    return times, np.zeros(len(times))


def distinct(array: Any) -> tuple[list[str], Ints]:
    """The different cells as text, in the order in which they come, and which is in each row."""
    if not isinstance(array, pa.Array):
        places: dict[str, int] = {}
        which = [places.setdefault(str(cell), len(places)) for cell in array]
        return list(places), np.array(which, np.int64)
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    try:
        coded = array.dictionary_encode(null_encoding="encode")
    except pa.ArrowNotImplementedError:
        return texts(array), np.arange(len(array))
    return texts(coded.dictionary), values(coded.indices, np.int32)


def joined(arrays: list[Any], join: Callable[[Sequence[str]], str]) -> tuple[list[str], Ints]:
    """The same for several columns together."""
    cells, codes = zip(*map(distinct, arrays), strict=True)
    if len(arrays) == 1:
        return [join([text]) for text in cells[0]], codes[0]
    rows, which = np.unique(np.stack(codes, axis=1), axis=0, return_inverse=True)
    parts = ([some[n] for some, n in zip(cells, row, strict=True)] for row in rows.tolist())
    return list(map(join, parts)), which.ravel()


def texts(array: Any) -> list[str]:
    kind = array.type
    if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
        # Arrow's own conversion would need pandas, or a database of time zones.
        moments = values(array, np.int64).view(f"M8[{kind.unit}]")
        is_clock, is_zoned = pa.types.is_duration(kind), getattr(kind, "tz", None)
        if is_zoned and (both := stamps(array.drop_null())):
            written = iter(map(_with_offset, both[0].tolist(), map(int, both[1])))
            return [next(written) if cell.is_valid else "" for cell in array]
        cells = zip(np.datetime_as_string(moments).tolist(), array, strict=True)
        found = [text if cell.is_valid else "" for text, cell in cells]
        return [text.removeprefix("1970-01-01T") for text in found] if is_clock else found
    if pa.types.is_nested(kind):
        return ["..."] * len(array)
    plain = array.to_pylist()
    if pa.types.is_floating(kind):  # pandas makes floats of whole numbers that have gaps
        return ["" if cell is None else repr(cell).removesuffix(".0") for cell in plain]
    return ["" if cell is None else str(cell) for cell in plain]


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
