"""Which columns of a table hold the time."""

import re
from collections.abc import Sequence

from producers.files.parse.cells import is_compact_month, is_time
from producers.files.unpack.compression import File
from producers.files.unpack.encodings import NotBarsError
from stream.runtime.errors import DataError

Cells = Sequence[str]

TIMES = ("opentime", "unix", "unixtimestamp", "timestamp", "datetime", "time", "date")
"""The names of such columns, in order of preference."""
_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_CLOCK = re.compile(r"\d\d?:\d\d.*|\d{6}")


def time_columns(file: File, keys: list[str], columns: list[list[str]]) -> tuple[int, int | None]:
    """The column of times or dates, and that of the time of day if it has its own."""

    def rank(i: int) -> tuple[bool, int, bool]:
        # 190101 may be a month, but beside a date it is a time of day or a price.
        doubtful = any(map(is_compact_month, columns[i][:12]))
        return doubtful, (*TIMES, keys[i]).index(keys[i]), "close" in keys[i]

    timely = (i for i in sorted(range(len(keys)), key=rank) if mostly_times(columns[i]))
    if (time := next(timely, None)) is None:
        raise NotBarsError(f"{file} has no column of times; use ISO 8601 dates or Unix times")
    if _is_rounded(columns[time]):
        time = next((i for i in timely if keys[i] in TIMES), time)
    refuse_rounded(file, columns[time])
    if ":" in "".join(columns[time]) or len(columns[time][0]) > 10:
        return time, None
    clocks = (
        i
        for i, cells in enumerate(columns)
        if i != time and "time" in keys[i] and cells and _CLOCK.fullmatch(cells[0])
    )
    return time, next(clocks, None)


def _is_rounded(times: Cells) -> bool:
    return len(times) > 2 and all(_ROUNDED.fullmatch(cell.strip()) for cell in times)


def refuse_rounded(file: File, times: Cells) -> None:
    if _is_rounded(times):
        raise DataError(
            f"{file}: a spreadsheet has rounded its times to the like of {times[0].strip()}; "
            "go back to the original, or save that column with all its digits"
        )


def mostly_times(cells: Cells) -> bool:
    some = cells[:12]
    return bool(some) and 2 * sum(map(is_time, some)) >= len(some)
