"""What the names of columns mean, where a name alone could mislead."""

import re
from collections.abc import Sequence

from producers.files.parse.cells import is_number, is_time

Columns = Sequence[Sequence[str]]

ADJUSTED = ("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjcloseprice", "adjusted")

_ADJUSTED = r"(?:adj(?:usted)?[\W_]*close|close[\W_]*adj(?:usted)?|adjusted)"
_ADJUSTED_OF = re.compile(
    rf"\W*{_ADJUSTED}[\W_]+(.+?)['\")]*|[('\"]*(.+?)[\W_]+{_ADJUSTED}\W*", re.I
)
_CLOSE_OF = re.compile(r"\W*close[\W_]+(.+?)['\")]*|[('\"]*(.+?)[\W_]+close\W*", re.I)
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close", "v": "volume", "s": "symbol"}
_FIELD = re.compile(
    r"[ohlcvnx]?|vw|oi|qv|id|index|unnamed\d+|open|high|low|bid|ask|mid|size|qty|cap|chg|pct"
    r"|.*(?:vol|vwap|change|count|trades|turnover|spread).*"
)
_TICKER = re.compile(r"\^?[A-Z][A-Z0-9]{0,4}(?:[-./=][A-Z]{1,4}|USD[TC]?)?")


def key_of(name: str) -> str:
    """A column's name in lower case, without punctuation or a unit in brackets."""
    return re.sub(r"[\W_]+", "", re.sub(r"(?<=\w) ?[(\[].*", "", name.lower()))


def is_better(adjusted: Sequence[str], plain: Sequence[str]) -> bool:
    """An adjusted close is preferred, unless its exporter left it empty."""
    return any(map(is_number, adjusted)) or not any(map(is_number, plain))


def closes_by_asset(
    header: Sequence[str], columns: Columns, among: Sequence[int]
) -> tuple[dict[int, str], bool]:
    """The assets of columns such as `BTC_close`, and whether any close is an adjusted one."""
    adjusted: dict[int, str] = {}
    plain: dict[int, str] = {}
    for i in among:
        if found := _ADJUSTED_OF.fullmatch(header[i].strip()):
            adjusted[i] = found[1] or found[2]
        elif found := _CLOSE_OF.fullmatch(header[i].strip()):
            plain[i] = found[1] or found[2]
    places = {name: i for i, name in plain.items()}
    for i, name in list(adjusted.items()):
        if name in places and is_better(columns[i], columns[places[name]]):
            plain.pop(places[name], None)
        elif name in places:
            del adjusted[i]
    return dict(sorted((plain | adjusted).items())), bool(adjusted)


def spell_out(keys: list[str], columns: Columns) -> list[str]:
    """Read O, H, L and C as a bar's prices, unless the table shows them to be four shares."""
    if not {"o", "h", "l", "c"} <= set(keys) or len(keys) > 12:
        return keys
    if any(not _FIELD.fullmatch(keys[i]) for i in _numeric(columns)):
        return keys
    fits = []
    for row in zip(*(columns[keys.index(key)] for key in "hlc"), strict=False):
        try:
            high, low, close = (float(cell.replace(",", ".")) for cell in row)
        except ValueError:
            continue
        fits.append(not close > 0 or low <= close <= high)
    return keys if 4 * fits.count(False) > len(fits) else [_LETTERS.get(key, key) for key in keys]


def is_ticker(close: int, header: Sequence[str], keys: list[str], columns: Columns) -> bool:
    """Whether a column called LAST, PRICE or VALUE is one share among others."""
    if keys[close] not in ("last", "price", "value") or not header[close].isupper():
        return False
    others = [i for i in _numeric(columns) if i != close]
    tickers = sum(
        bool(_TICKER.fullmatch(header[i].strip())) and not _FIELD.fullmatch(keys[i]) for i in others
    )
    return tickers >= 2 and 2 * tickers > len(others)


def _numeric(columns: Columns) -> list[int]:
    """The columns of numbers that are not times."""
    firsts = (next(filter(is_number, cells), None) for cells in columns)
    return [i for i, cell in enumerate(firsts) if cell is not None and not is_time(cell)]
