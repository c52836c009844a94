"""Which column of a table is which, judged from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from producers.files.parse import headers
from producers.files.parse.cells import MISSING, is_number, is_time
from producers.files.parse.headers import key_of
from producers.files.parse.time_columns import TIMES, mostly_times, refuse_rounded, time_columns
from producers.files.unpack.compression import File
from producers.files.unpack.encodings import EmptyFileError, NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError

Cells = Sequence[str]

# In order of preference, as `key_of` spells them.
_CLOSES = ("close", "closeprice", "closingprice", "closelast", "last", "price", "value")
_RETURNS = ("return", "returns", "ret", "dlyret", "mthret", "pctchange", "changepct", "retx")
_LEVELS = ("level", "reading", "measurement")
_SYMBOLS = ("symbol", "ticker", "pair", "instrument", "instid", "asset", "coin", "market", "name")
_SERIES = ("permno", "sensor", "sensorid", "device", "deviceid", "series", "seriesid", "variable")
_VOLUMES = ("volume", "vol", "basevolume", "volumefrom")
_QUOTE_VOLUMES = ("quotevolume", "quoteassetvolume", "turnover", "volumeto")
_UNNAMED = re.compile(r"|unnamed\d+|indexlevel\d|level\d")
_ROW_NUMBER = re.compile(r"index|id|row(?:number|num|id)?|line|n[or]?|num|x|column1")
_TIME_AGAIN = re.compile(r"time|date|unix|epoch|^ts$")
_SERIAL_DATE = re.compile(r"[2-6]\d{4}(?:[.,]\d+)?")
_HOW = "write times as ISO 8601 dates or counted from 1970, and prices as numbers"


@dataclass(frozen=True, slots=True)
class Layout:
    """Where things are, as column numbers. Only a wide table has `names`, one for each close."""

    form: str
    width: int
    time: int
    closes: tuple[int, ...]
    names: tuple[str, ...] = ()
    clock: int | None = None
    symbol: int | None = None
    volume: int | None = None
    quote_volume: int | None = None
    ignored: tuple[str, ...] = ()
    adjusted: bool = False
    header: tuple[str, ...] = ()

    @property
    def taken(self) -> str:
        """Which column was taken for what."""

        def called(i: int) -> str:
            name = self.header[i].strip() if i < len(self.header) else ""
            return repr(name) if name else f"column {i + 1}"

        close = called(self.closes[0])
        if len(self.closes) > 1:
            close += f" and {len(self.closes) - 1:,} more"
        roles = {"time of day": self.clock, "symbol": self.symbol, "volume": self.volume}
        rest = (f"{role}: {called(i)}" for role, i in roles.items() if i is not None)
        return ", ".join((f"time: {called(self.time)}", f"close: {close}", *rest))


BINANCE = Layout("Binance", 12, 0, (4,), volume=5, quote_volume=7)


def find_layout(
    file: File, rows: Sequence[Cells], lines: Sequence[int], values: str
) -> tuple[Layout, int]:
    """The layout, and the number of rows of titles and headers that come before the bars."""
    first = next((i for i, row in enumerate(rows) if is_bar(row)), None)
    if first is None:
        raise _without_bars(file, rows, lines)
    # A first bar with a bad time or a bad price must be reported, and not taken for a title.
    time = next(i for i, cell in enumerate(rows[first]) if is_time(cell))
    timed = [i for i in range(first) if time < len(rows[i]) and is_time(rows[i][time])]
    above = [i for i in range(first) if 2 * _filled(rows[i]) >= _filled(rows[first])]
    named = [
        i
        for i in above
        if i not in timed and (not _is_numeric(rows[i]) or key_of(rows[i][0]) in ("", *TIMES))
    ]
    at = max(named, key=lambda i: (_header_score(rows[i], len(rows[first])), i), default=-1)
    for i in range(at + 1, first):
        priced = i in above and any(map(is_number, rows[i])) and key_of(rows[i][0]) not in _SYMBOLS
        if priced or (i in timed and len(rows[i]) == len(rows[first])):
            first = i
            break
    sample = [row for row in rows[first:] if _filled(row)]
    if at < 0 or all(cell.strip() in ("", *map(str, range(12))) for cell in rows[at]):
        return by_position(file, sample), first
    tickers = next((rows[i] for i in above if key_of(rows[i][0]) in _SYMBOLS and i != at), None)
    header = list(rows[at])
    if tickers and {"close", *headers.ADJUSTED} & set(map(key_of, header)):
        header = [f"{kind} {name}" for kind, name in zip(header, tickers, strict=False)]
    return by_header(file, header, sample, values), first


def _without_bars(file: File, rows: Sequence[Cells], lines: Sequence[int]) -> DataError:
    """A table with the header of bars is no stray, whatever is wrong below it."""
    for at, row in enumerate(rows):
        keys = [key_of(cell) for cell in row]
        last = dict(zip(keys, rows[-1], strict=False))
        if serial := _SERIAL_DATE.fullmatch(last.get("date", last.get("time", "")).strip()):
            return DataError(
                f"{file}, line {lines[-1]}: {serial[0]!r} looks like a spreadsheet's serial date; "
                "give the .xlsx itself, or format that column as dates and save it again"
            )
        if "close" in keys and (time := _find(keys, TIMES)) is not None:
            below = next((i for i in range(at + 1, len(rows)) if len(rows[i]) == len(row)), None)
            if below is None and not any(map(_filled, rows[at + 1 :])):
                return EmptyFileError(f"{file} has no rows of bars; export it again")
            if below is not None:
                what, column = ("close", keys.index("close"))
                if not is_time(rows[below][time]):
                    what, column = "time", time
                return DataError(
                    f"{file}, line {lines[below]}: the {what} {rows[below][column][:40]!r} cannot "
                    f"be read, nor can the rows after it; {_HOW}"
                )
    if any(cell.rstrip().endswith("%") and is_number(cell.rstrip()[:-1]) for cell in rows[-1]):
        return NotBarsError(f"{file} has percentages and no prices; pass --values percent")
    return NotBarsError(f"{file} has no row with both a time and a price; {_HOW}")


def by_header(file: File, header: Cells, sample: Sequence[Cells], values: str) -> Layout:
    """The layout of a table whose columns have names."""
    keys = [key_of(name) for name in header]
    columns = [[row[i].strip() for row in sample if i < len(row)] for i in range(len(header))]
    width = max(i + 1 for i, name in enumerate(header) if name.strip() or any(columns[i]) or not i)
    keys, columns = keys[:width], columns[:width]
    keys = headers.spell_out(keys, columns)
    time, clock = time_columns(file, keys, columns)
    words = [i for i, cells in enumerate(columns) if i not in (time, clock) and _is_text(cells)]
    base = Layout("table", width, time, (), clock=clock, header=tuple(header))
    close, adjusted = _find(keys, _CLOSES), _find(keys, headers.ADJUSTED)
    if adjusted is not None and (
        close is None or headers.is_better(columns[adjusted], columns[close])
    ):
        close, base = adjusted, replace(base, adjusted=True)
    is_long = _times_repeat(columns[time]) or any(keys[i] in _SYMBOLS for i in words)
    if close is not None and not is_long and headers.is_ticker(close, header, keys, columns):
        close = None
    if values == "levels" and not is_long and close is not None and keys[close] != "close":
        close = None  # a price or a value is one series among others
    if (other := _find(keys, _LEVELS if values == "levels" else _RETURNS)) is not None:
        # In a wide table, RET may be one share among others, and a level one series.
        alone = close is not None or (width <= 3 and not header[other].isupper())
        if (close is None or values != "prices") and (is_long or (alone and values != "levels")):
            close, base = other, replace(base, adjusted=False)
    if close is None or close == time:
        return _wide(file, base, header, keys, columns, words)
    if (
        symbol := _find(keys, (*_SYMBOLS, *_SERIES) if is_long else _SYMBOLS)
    ) is None or symbol == time:
        if _times_repeat(columns[time]):
            symbol = next((i for i in words if len(set(columns[i])) > 1), None)
        else:
            symbol = next((i for i in words if all(split_pair(c)[1] for c in columns[i])), None)
    base = replace(base, closes=(close,), symbol=symbol)
    if values != "prices":  # a return or a reading counts, whatever the volume
        return replace(base, form="table" if symbol is None else "long table")
    return _with_volumes(base, keys, columns)


def _wide(
    file: File,
    base: Layout,
    header: Cells,
    keys: list[str],
    columns: list[list[str]],
    words: list[int],
) -> Layout:
    """A column for each asset. COIN, ID, LOW and OPEN are tickers, so cells count as names do."""
    others = [
        i
        for i, key in enumerate(keys)
        if i not in (base.time, base.clock) and not _is_bookkeeping(key, columns[i])
    ]
    named, adjusted = headers.closes_by_asset(header, columns, others)
    named = {i: name for i, name in named.items() if key_of(name) not in ("time", "adj")}
    if not named:
        if len({"open", "high", "low", "volume"} & set(keys)) > (1 if len(keys) <= 8 else 3):
            raise DataError(f"{file} has no column named close; its header is {_shown(header)}")
        if any(keys[i] in _SYMBOLS for i in words):
            raise NotBarsError(
                f"{file} has symbols but no column named close or price, or return; rename one"
            )
        named = {i: header[i] for i in others if i not in words or split_pair(header[i])[1]}
    if not named:
        raise NotBarsError(f"{file} has no column of prices; its header is {_shown(header)}")
    ignored = tuple(header[i] for i in others if i in words and i not in named)
    base = replace(base, adjusted=adjusted)
    return replace(
        base, form="wide table", closes=(*named,), names=(*named.values(),), ignored=ignored
    )


def _is_bookkeeping(key: str, cells: Cells) -> bool:
    """Whether a column has row numbers, or the time once more."""
    if _ROW_NUMBER.fullmatch(key):
        return all(cell.isdecimal() for cell in cells) and bool(cells)
    return bool(_UNNAMED.fullmatch(key) or (_TIME_AGAIN.search(key) and mostly_times(cells)))


def _with_volumes(layout: Layout, keys: list[str], columns: list[list[str]]) -> Layout:
    volume, quote = _find(keys, _VOLUMES), _find(keys, _QUOTE_VOLUMES)
    form = "long table" if layout.symbol is not None else "table"
    if layout.symbol is not None and columns[layout.symbol]:
        # CryptoDataDownload names each volume after its currency, and sometimes only the first.
        coin, money = (key_of(part or "?") for part in split_pair(columns[layout.symbol][0]))
        if (own := _find(keys, [f"volume{coin}"])) is not None:
            form = "CryptoDataDownload"
            volume, quote = own, _find(keys, [f"volume{money}", "volume"])
    if keys[:5] == ["time", "open", "high", "low", "close"] and layout.symbol is None:
        form = "TradingView"
    elif keys == ["date", "open", "high", "low", "close", "volume"]:
        form = "freqtrade"
    elif keys[:1] == ["opentime"] and layout.width == BINANCE.width:
        form = "Binance"
    return replace(layout, form=form, volume=volume, quote_volume=quote)


def by_position(file: File, sample: Sequence[Cells]) -> Layout:
    bars = [row for row in sample if is_bar(row)]
    time = next(i for i, cell in enumerate(bars[0]) if is_time(cell))
    refuse_rounded(file, [row[time] for row in bars if time < len(row)])
    width = max(i + 1 for row in bars[:5] for i, cell in enumerate(row) if cell.strip())
    clock = time + 1 if ":" in "".join(bars[0][time + 1 : time + 2]) else None
    at = clock or time
    count = width - at
    if count == 2:
        return Layout("table", width, time, (at + 1,), clock=clock)
    if count in (5, 6, 7, 11, 12) and _closes_lie_in_range(bars, at):
        form = {5: "table", 6: "freqtrade", 7: "Kraken"}.get(count, "Binance")
        volume, quote = (at + i if count > least else None for i, least in ((5, 5), (7, 7)))
        return Layout(form, width, time, (at + 4,), clock=clock, volume=volume, quote_volume=quote)
    raise DataError(
        f"{file} has no header, and its columns are not time, open, high, low, close; "
        "add a line that names them"
    )


def _closes_lie_in_range(bars: Sequence[Cells], time: int) -> bool:
    """Whether high, low and close are where they should be. Some exchanges order them otherwise."""
    fits = []
    for row in bars:
        try:
            high, low, close = (float(cell.replace(",", ".")) for cell in row[time + 2 : time + 5])
        except ValueError:
            continue
        # A price that is not positive is a fault to report by its line.
        fits.append(not close > 0 or low <= close <= high)
    return fits.count(False) <= max(1, len(fits) // 4) and (any(fits) or not fits)


def _find(keys: list[str], names: Sequence[str]) -> int | None:
    return next((keys.index(name) for name in names if name in keys), None)


def _filled(row: Cells) -> int:
    return sum(bool(cell.strip()) for cell in row)


def is_bar(row: Cells) -> bool:
    time = next((i for i, cell in enumerate(row[:16]) if is_time(cell)), None)
    if time is None and len(row) > 16 and is_time(row[-1]):
        time = len(row) - 1
    return time is not None and any(is_number(cell) for i, cell in enumerate(row) if i != time)


def _is_numeric(row: Cells) -> bool:
    cells = [cell for cell in row if cell.strip() not in MISSING]
    return 2 * sum(is_number(cell) or is_time(cell) for cell in cells) >= len(cells)


def _is_text(cells: Cells) -> bool:
    return not any(map(is_number, cells)) and any(cell not in MISSING for cell in cells)


def _times_repeat(cells: Cells) -> bool:
    return 4 * len(set(cells)) <= 3 * len(cells)


def _header_score(row: Cells, width: int) -> tuple[bool, int, int, bool]:
    keys = {key_of(cell) for cell in row} - {""}
    pairs = sum(split_pair(cell)[1] is not None for cell in row)
    return (
        "close" in keys and bool(keys & {*TIMES, "open", "price"}),
        pairs,
        # A sentence with commas must not beat a header whose column of times has no name.
        min(len(keys) + (not row[0].strip()), width),
        bool(keys & set(TIMES)),
    )


def _shown(header: Cells) -> str:
    return repr(", ".join(header)[:100])
