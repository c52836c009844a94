"""Which column of a table is which, judged from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from producers.files.parse import headers
from producers.files.parse.cells import MISSING, is_number, is_time
from producers.files.parse.headers import key_of
from producers.files.parse.time_columns import mostly_times, refuse_rounded, time_columns
from producers.files.unpack.compression import File
from producers.files.unpack.encodings import NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError

Cells = Sequence[str]

# In order of preference, as `key_of` spells them.
_CLOSES = ("close", "closeprice", "closingprice", "closelast", "last", "price", "value")
_RETURNS = ("return", "returns", "ret", "dlyret", "mthret", "pctchange", "changepct", "retx")
_LEVELS = ("level", "reading", "measurement")
SYMBOLS = ("symbol", "ticker", "pair", "instrument", "instid", "asset", "coin", "market", "name")
_SERIES = ("permno", "sensor", "sensorid", "device", "deviceid", "series", "seriesid", "variable")
_VOLUMES = ("volume", "vol", "basevolume", "volumefrom")
_QUOTE_VOLUMES = ("quotevolume", "quoteassetvolume", "turnover", "volumeto")
_UNNAMED = re.compile(r"|unnamed\d+|indexlevel\d|level\d")
_ROW_NUMBER = re.compile(r"index|id|row(?:number|num|id)?|line|n[or]?|num|x|column1")
_TIME_AGAIN = re.compile(r"time|date|unix|epoch|^ts$")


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
    def has_open(self) -> bool:
        return self.volume is not None or "open" in map(key_of, self.header)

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
    close, adjusted = find_column(keys, _CLOSES), find_column(keys, headers.ADJUSTED)
    if adjusted is not None and (
        close is None or headers.is_better(columns[adjusted], columns[close])
    ):
        close, base = adjusted, replace(base, adjusted=True)
    is_long = _times_repeat(columns[time]) or any(keys[i] in SYMBOLS for i in words)
    if close is not None and not is_long and headers.is_ticker(close, header, keys, columns):
        close = None
    if values == "levels" and not is_long and close is not None and keys[close] != "close":
        close = None  # a price or a value is one series among others
    if (other := find_column(keys, _LEVELS if values == "levels" else _RETURNS)) is not None:
        # In a wide table, RET may be one share among others, and a level one series.
        alone = close is not None or (width <= 3 and not header[other].isupper())
        if (close is None or values != "prices") and (is_long or (alone and values != "levels")):
            close, base = other, replace(base, adjusted=False)
    if close is None or close == time:
        return _wide(file, base, header, keys, columns, words)
    if (
        symbol := find_column(keys, (*SYMBOLS, *_SERIES) if is_long else SYMBOLS)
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
        if any(keys[i] in SYMBOLS for i in words):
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
    volume, quote = find_column(keys, _VOLUMES), find_column(keys, _QUOTE_VOLUMES)
    form = "long table" if layout.symbol is not None else "table"
    if layout.symbol is not None and columns[layout.symbol]:
        # CryptoDataDownload names each volume after its currency, and sometimes only the first.
        coin, money = (key_of(part or "?") for part in split_pair(columns[layout.symbol][0]))
        if (own := find_column(keys, [f"volume{coin}"])) is not None:
            form = "CryptoDataDownload"
            volume, quote = own, find_column(keys, [f"volume{money}", "volume"])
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


def find_column(keys: list[str], names: Sequence[str]) -> int | None:
    return next((keys.index(name) for name in names if name in keys), None)


def is_bar(row: Cells) -> bool:
    time = next((i for i, cell in enumerate(row[:16]) if is_time(cell)), None)
    if time is None and len(row) > 16 and is_time(row[-1]):
        time = len(row) - 1
    return time is not None and any(is_number(cell) for i, cell in enumerate(row) if i != time)


def _is_text(cells: Cells) -> bool:
    return not any(map(is_number, cells)) and any(cell not in MISSING for cell in cells)


def _times_repeat(cells: Cells) -> bool:
    return 4 * len(set(cells)) <= 3 * len(cells)


def _shown(header: Cells) -> str:
    return repr(", ".join(header)[:100])
