"""Guessing which columns say what a row is: its time and its symbol."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise
from typing import Self

from producers.files.parse import cells
from producers.files.parse.head import Cells, Head
from producers.files.parse.layout import assets, time_columns
from producers.files.parse.likeness import lies_between
from producers.files.parse.vocabulary import field_of, key_of, rank_of
from producers.files.unpack.encodings import NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError
from stream.runtime.times import DAY, HOUR

_ROUNDED = re.compile(r"\d[.,]\d{1,5}E\+\d\d")
_HHMMSS = re.compile(r"(?:[01]?\d|2[0-3])?(?:[0-5]\d){1,2}|\d")


@dataclass(frozen=True, slots=True)
class Clues:
    """What is known of a table once its times have been found."""

    head: Head
    values: str
    times: list[tuple[int, ...]]
    repeats: bool
    """Whether many rows share a time."""
    fields: list[str]
    candidates: list[int]
    symbol: int | None = None

    @classmethod
    def gather(cls, head: Head, time: str, values: str) -> Self:
        times = time_columns(head, time)
        used = {column for parts in times for column in parts}
        fields = ["time" if i in used else field for i, field in enumerate(head.fields)]
        candidates = [i for i in assets(head, used) if head.has_numbers(i)]
        clues = cls(head, values, times, times_repeat(head, times[0]), fields, candidates)
        # O, H, L and C are a bar's prices, unless the table shows them to be four shares.
        keys = [key_of(label) for label in head.labels]
        if {"o", "h", "l", "c"} <= set(keys) and clues.is_within_range(keys.index("c")):
            spelt = [
                field or field_of(key, letters=True)
                for field, key in zip(fields, keys, strict=True)
            ]
            if all(spelt[i] or "vol" in keys[i] for i in candidates):
                return replace(clues, fields=spelt)
        return clues

    @property
    def numeric(self) -> list[int]:
        """The columns of numbers that may be closes."""
        return [i for i in self.candidates if i != self.symbol]

    def is_within_range(self, column: int) -> bool:
        """Whether there are a high and a low, and this column lies between them."""
        fields = [field_of(heading, letters=True) for heading in self.head.headings]
        if not {"high", "low"} <= set(fields):
            return False
        return lies_between(self.head, fields.index("low"), column, fields.index("high"))


def guess_time(head: Head, doubts: list[str]) -> str:
    """The best answer. If the table allows another, that is added to `doubts`."""
    everything = range(len(head.labels))
    dated = [i for i in everything if head.has_dates(i)]
    if not dated and (parts := _year_month_day(head)):
        return "+".join(map(head.reference, parts))
    dated = dated or [i for i in everything if head.has_times(i)][:1]
    if not dated:
        raise NotBarsError(f"{head.file} has no column of times; use ISO 8601 dates or Unix times")
    if _are_one_for_each_asset(head, dated):
        return "*"

    def rank(i: int) -> tuple[bool, bool, int, bool]:
        # 190101 may be a month, but beside a date it is a time of day or a price.
        doubtful = any(map(cells.is_compact_month, head.filled[i])) or _is_rounded(head, i)
        is_coarse = 2 * len(set(head.cells[i])) <= finest
        name = head.headings[i]
        place = rank_of(name if head.fields[i] == "time" else "")
        return doubtful, is_coarse, place, "close" in key_of(name)

    # Beside a close, other dates are an expiry or the like. In a wide table they may be an asset's.
    known = [i for i in dated if head.fields[i] == "time"]
    if known and {"adjusted", "close", "price", "value", "return", "symbol"} & set(head.fields):
        dated = [i for i in dated if i in known or not _disagree(head, known[0], i)]
    finest = max(len(set(head.cells[i])) for i in dated)
    time, *others = sorted(dated, key=rank)
    if _is_rounded(head, time):
        raise DataError(
            f"{head.file}: a spreadsheet has rounded its times to the like of "
            f"{head.filled[time][0]}; go back to the original, or save that column with all its "
            "digits"
        )
    rivals = [i for i in others if rank(i)[:2] == rank(time)[:2] and _disagree(head, time, i)]
    if rivals:
        doubts.append(f"{head.called(time)} and {head.called(rivals[0])} give different times")
    return "+".join(map(head.reference, (time, *_time_of_day(head, time, doubts))))


def guess_symbol(clues: Clues) -> int | None:
    """The column of symbols, if the table may be a long one."""
    head, time = clues.head, clues.times[0]
    others = [i for i in range(len(head.labels)) if i not in time and head.filled[i]]
    texts = [i for i in others if head.has_text(i) and not head.has_times(i)]
    keys = texts + [i for i in others if head.has_codes(i)]
    if named := [i for i in keys if clues.fields[i] == "symbol"]:
        return min(named, key=lambda i: rank_of(head.headings[i]))
    keys = [i for i in keys if clues.fields[i] in ("", "series")]
    if clues.repeats:
        keys = [i for i in keys if not times_repeat(head, (*time, i))]
        return min(keys, key=lambda i: (i not in texts, len(set(head.cells[i]))), default=None)
    pairs = (i for i in texts if all(split_pair(cell)[1] for cell in head.filled[i]))
    return next(chain(pairs, (i for i in keys if _starts_again_with(head, time[0], i))), None)


def times_repeat(head: Head, key: Sequence[int]) -> bool:
    """Whether many different rows are alike in these columns."""
    distinct = len(set(zip(*(head.cells[i] for i in key), strict=True)))
    if 4 * distinct > 3 * len(head.cells[key[0]]):
        return False
    return 4 * distinct <= 3 * len(set(zip(*head.cells[:12], strict=False)))


def moments(texts: Cells) -> list[int]:
    """The times among these cells, well enough to compare them."""
    texts = [text for text in texts if cells.is_time(text)]
    order = cells.date_order("\n".join(texts).encode()) or "dmy"
    found = []
    for text in texts:
        for attempt in (order, "mdy", "dmy", cells.MONTHS):
            try:
                found.append(cells.parse_moment(text, attempt))
                break
            except ValueError:
                continue
    return found


def _year_month_day(head: Head) -> list[int]:
    years = (
        i
        for i, field in enumerate(head.fields)
        if field in ("year", "time") and head.filled[i] and all(map(cells.is_year, head.filled[i]))
    )
    if (year := next(years, None)) is None:
        return []
    keys = [key_of(heading) for heading in head.headings]
    month = [head.fields.index("month")] if "month" in head.fields else []
    return [year, *month, *([keys.index("day")] if month and "day" in keys else [])]


def _are_one_for_each_asset(head: Head, dated: list[int]) -> bool:
    """Whether columns of times alternate with closes, and not merely with the fields of one."""
    if len(dated) < 2:
        return False
    edges = [*dated, len(head.labels)] if dated[-1] < len(head.labels) - 1 else [-1, *dated]
    between = [range(a + 1, b) for a, b in pairwise(edges)]
    if not all(any(not head.has_text(i) for i in some) for some in between):
        return False
    if any(head.fields[i] == "symbol" and head.has_text(i) for some in between for i in some):
        return False
    closes = [field for field in head.fields if field in ("close", "price")]
    return len(closes) != 1 or len(dated) > 3


def _disagree(head: Head, one: int, other: int) -> bool:
    """A bar's opening and closing times, or one time in two zones, move together."""
    pairs = [
        pair
        for pair in zip(head.cells[one], head.cells[other], strict=True)
        if all(map(cells.is_time, pair))
    ]
    first, second = (moments([pair[n] for pair in pairs]) for n in (0, 1))
    lags = [a - b for a, b in zip(first, second, strict=True)]
    step = min((abs(b - a) for a, b in pairwise(first) if a != b), default=0)
    return bool(lags) and max(map(abs, lags)) > max(DAY, 1.2 * step) + HOUR


def _time_of_day(head: Head, date: int, doubts: list[str]) -> list[int]:
    if any(moment % DAY for moment in moments(head.filled[date])):
        return []
    repeats = times_repeat(head, [date])
    others = [i for i, some in enumerate(head.filled) if some and i != date]
    for i in sorted(others, key=lambda i: head.fields[i] != "time"):
        is_named = head.fields[i] == "time" or "time" in key_of(head.headings[i])
        if all(map(cells.is_time_of_day, head.filled[i])):
            if is_named or repeats or not head.labels[i]:
                return [i]
        elif all(map(_HHMMSS.fullmatch, head.cells[i])):
            if is_named:
                return [i]
            if repeats and not head.fields[i] and _ticks_like_a_clock(head.cells[i]):
                doubts.append(f"its dates repeat, and {head.called(i)} may hold the time of day")
                return [i]
    return []


def _ticks_like_a_clock(digits: Cells) -> bool:
    """930, 935, 940 go up by a steady number of minutes, as few lists of codes do."""
    scale = 100 if max(map(len, digits)) > 4 else 1
    values = sorted({int(cell) for cell in digits})
    minutes = [value // scale // 100 * 60 + value // scale % 100 for value in values]
    steps = [b - a for a, b in pairwise(minutes)]
    steady = max(set(steps), key=steps.count, default=0)
    return steady > 0 and 2 * steps.count(steady) >= len(steps) and minutes[-1] - minutes[0] >= 60


def _starts_again_with(head: Head, time: int, key: int) -> bool:
    """Whether the rows are sorted by this column, and the times run anew for each of its values."""
    keys = [*head.cells[key], *head.later[key]]
    runs = [value for value, _ in groupby(keys)]
    if not 1 < len(runs) == len(set(runs)) < len(keys) / 2:
        return False
    times = moments([*head.cells[time], *head.later[time]])
    return times not in (sorted(times), sorted(times, reverse=True))


def _is_rounded(head: Head, column: int) -> bool:
    some = head.filled[column]
    return len(some) > 2 and all(map(_ROUNDED.fullmatch, some))
