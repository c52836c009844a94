"""Where things are in a table: its `Columns`, guessed or given, as column numbers."""

from bisect import bisect
from dataclasses import dataclass

from producers.files.options import Columns
from producers.files.parse.head import Head
from producers.files.parse.vocabulary import field_in, field_of, key_of
from producers.files.unpack.encodings import NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError

_SIGNED = ("prc", "dlyprc", "mthprc")


@dataclass(frozen=True, slots=True)
class Block:
    """Closes that share their times. Only a wide table has `names`, one for each close."""

    time: tuple[int, ...]
    closes: tuple[int, ...]
    names: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Layout:
    """What the reader follows. Most tables are one block; a terminal may give each asset one."""

    form: str
    width: int
    blocks: tuple[Block, ...]
    columns: Columns
    taken: str
    """Which column is taken for what, in words."""
    symbol: tuple[int, ...] = ()
    volume: int | None = None
    turnover: int | None = None
    has_open: bool = False
    is_adjusted: bool = False
    is_signed: bool = False
    """Whether a price with a minus is a quote, as CRSP marks those of days without a trade."""
    passed_over: tuple[str, ...] = ()
    text_columns: tuple[str, ...] = ()
    """Those of a wide table that would be assets, if they had numbers."""
    without_close: tuple[str, ...] = ()
    """Assets in a header of two rows that have other fields only."""
    keys: tuple[str, ...] = ()
    """Columns of text or whole numbers, which might tell two rows of one time apart."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for block in self.blocks for name in block.names)


BINANCE = Layout(
    "Binance",
    12,
    (Block((0,), (4,)),),
    Columns(time="#1", close="#5", volume="#6", turnover="#8"),
    "time: column 1, close: column 5, symbol: the file's name, volume: column 6",
    volume=5,
    turnover=7,
    has_open=True,
)


def locate(head: Head, columns: Columns) -> Layout:
    """Find the columns that a complete description names."""
    times = time_columns(head, columns.time or "*")
    parts = head.find(columns.symbol) if columns.symbol else []
    symbol = tuple(_one(head, found) for found in parts)
    used = {*symbol, *(column for time in times for column in time)}
    closes = _closes(head, columns.close or "*", used, [time[0] for time in times])
    is_wide = any(closes.values())
    if symbol and len(closes) > 1:
        raise DataError(
            f"{head.file}: --columns names symbols and {len(closes)} columns of closes; name one"
        )
    if is_wide and (nameless := [i for i, name in closes.items() if not name]):
        raise DataError(
            f"{head.file}: column {nameless[0] + 1} has closes, but no asset's name stands above "
            "it or to its left; add one"
        )
    if symbol or not is_wide:
        is_wide, closes = False, {_one(head, closes): ""}
    volume, turnover = (
        _one(head, head.find(name)[0]) if name and not is_wide else None
        for name in (columns.volume, columns.turnover)
    )
    unused = [i for i in range(len(head.labels)) if i not in {*used, volume, turnover}]
    rest = [i for i in unused if i not in closes and (head.labels[i] or head.filled[i])]
    texts = [i for i in rest if head.has_text(i) and not head.is_bookkeeping(i)]
    keys = [i for i in unused if i in texts or head.has_codes(i)]
    close = head.labels[next(iter(closes))]
    others = {
        " ".join(name for name in head.levels[i] if name and name != head.headings[i])
        for i in rest
        if head.has_numbers(i) and not head.has_dates(i)
    }
    fields = {*head.fields, *(field_of(name, letters=not is_wide) for name in head.headings)}
    return Layout(
        "wide table" if is_wide else _form(head, columns, symbol, volume),
        len(head.labels),
        _blocks(times, closes, is_wide),
        columns,
        _in_words(head, times, closes, symbol, volume),
        symbol,
        volume,
        turnover,
        has_open=not is_wide and ("open" in fields or (not any(head.labels) and len(rest) > 2)),
        is_adjusted="adjusted" in (field_of(close), field_of(field_in(close))),
        is_signed=key_of(columns.close or "") in _SIGNED,
        passed_over=tuple(dict.fromkeys(head.headings[i] or f"#{i + 1}" for i in rest)),
        text_columns=tuple(head.labels[i] for i in texts if is_wide),
        without_close=tuple(sorted(others - {"", *closes.values()})) if is_wide else (),
        keys=tuple(head.reference(i) for i in keys[:8] if head.fields[i] in ("", "series")),
    )


def time_columns(head: Head, name: str) -> list[tuple[int, ...]]:
    """The columns that make up each block's times."""
    if name == "*":
        times = [(i,) for i in range(len(head.labels)) if head.has_dates(i)]
        if not times:
            raise NotBarsError(f"{head.file} has no column of times; use ISO 8601 or Unix times")
        return [*times]
    parts = head.find(name)
    if len({len(found) for found in parts}) > 1:
        return [tuple(_one(head, found) for found in parts)]
    return list(zip(*parts, strict=True))


def assets(head: Head, used: set[int]) -> list[int]:
    """The columns of a wide table that may be assets. One named as a pair has to be."""
    return [
        i
        for i, label in enumerate(head.labels)
        if i not in used
        and not head.is_bookkeeping(i)
        and (not head.has_text(i) or split_pair(label)[1])
    ]


def _closes(head: Head, name: str, used: set[int], times: list[int]) -> dict[int, str]:
    """Each column of closes, with its asset's name if the header gives one."""
    if name == "*":
        columns = assets(head, used)
        # A header row that is the same for every asset is no part of their names.
        rows = [
            row for row in zip(*(head.levels[i] for i in columns), strict=True) if len({*row}) > 1
        ]
        names = (" ".join(filter(None, parts)) for parts in zip(*rows, strict=True))
        closes = {i: next(names, head.labels[i]) for i in columns}
        if len(times) > 1:  # an asset's name may stand over its dates
            nameless = (i + 1 for i in times if head.labels[i + 1 : i + 2] == [""])
            closes |= {i: head.labels[i - 1] for i in nameless if head.has_numbers(i)}
        if not closes:
            raise NotBarsError(f"{head.file} has no column of prices; {head.listing()}")
        return dict(sorted(closes.items()))
    parts, closes = head.find(name), {}
    for found in parts:  # of two fields of an asset, the first that is named holds
        named = set(closes.values())
        for column, asset in found.items():
            asset = asset or (head.labels[column] if len(parts) > 1 else "")
            if column not in used and asset not in named:
                closes[column] = asset
    if not closes:
        raise DataError(f"{head.file}: --columns gives {name!r} two roles; {head.listing()}")
    return dict(sorted(closes.items()))


def _one(head: Head, found: dict[int, str]) -> int:
    first, *others = found
    if others:
        raise DataError(
            f"{head.file} has {len(found)} columns headed {head.called(first)}; give each its "
            f"asset's name, or choose one by its number in --columns, such as #{first + 1}"
        )
    return first


def _blocks(
    times: list[tuple[int, ...]], closes: dict[int, str], is_wide: bool
) -> tuple[Block, ...]:
    """A close has the times to its left, or to its right if the table ends with times."""
    starts = [time[0] for time in times]
    trailing = min(closes) < starts[0] and max(closes) < starts[-1]
    members: dict[int, list[int]] = {}
    for column in closes:
        members.setdefault(max(0, bisect(starts, column) - (not trailing)), []).append(column)
    return tuple(
        Block(times[n], tuple(some), tuple(closes[i] for i in some if is_wide))
        for n, some in members.items()
    )


def _form(head: Head, columns: Columns, symbol: tuple[int, ...], volume: int | None) -> str:
    keys = [key_of(label) for label in head.labels]
    if symbol:
        by_currency = field_of(columns.volume or "volume", letters=True) != "volume"
        is_known = by_currency and key_of(columns.volume or "").startswith("volume")
        return "CryptoDataDownload" if is_known else "long table"
    if volume is not None and not any(keys):
        return {1: "freqtrade", 2: "Kraken"}.get(len(keys) - volume, "Binance")
    if keys[:5] == ["time", "open", "high", "low", "close"]:
        return "TradingView"
    if keys == ["date", "open", "high", "low", "close", "volume"]:
        return "freqtrade"
    return "Binance" if keys[0] == "opentime" and len(keys) == BINANCE.width else "table"


def _in_words(
    head: Head,
    times: list[tuple[int, ...]],
    closes: dict[int, str],
    symbol: tuple[int, ...],
    volume: int | None,
) -> str:
    time, close = " + ".join(map(head.called, times[0])), head.called(next(iter(closes)))
    if len(times) > 1:
        time += f" and {len(times) - 1:,} more, each for the closes beside it"
    if len(closes) > 1:
        close += f" and {len(closes) - 1:,} more"
    whose = "the headings" if any(closes.values()) else "the file's name"
    words = f"time: {time}, close: {close}, symbol: {' + '.join(map(head.called, symbol)) or whose}"
    return words if volume is None else f"{words}, volume: {head.called(volume)}"
