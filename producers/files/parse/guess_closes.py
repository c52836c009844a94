"""Finding the closes by their headings, or by their place where there is no header.

COIN, LAST, LOW and Close Brothers are shares, so a heading counts only if the others agree.
"""

import re

from producers.files.options import Columns
from producers.files.parse.guess_rows import Clues
from producers.files.parse.likeness import lies_between
from producers.files.parse.vocabulary import field_in, field_of, key_of, rank_of
from stream.runtime.errors import DataError

_PRICES = ("adjusted", "close", "price", "value")
_TICKER = re.compile(r"\^?[A-Z][A-Z0-9]{0,4}(?:[-./= ].+|USD[TC]?)?")


def named_close(clues: Clues) -> str | None:
    """The one column that is headed as closes are, unless it is one share among others."""
    head, wanted = clues.head, _wanted(clues)
    named = [i for i, field in enumerate(clues.fields) if field in wanted]
    named.sort(key=lambda i: (wanted.index(clues.fields[i]), rank_of(head.headings[i])))
    # An exporter may leave the adjusted close empty.
    close = next((i for i in named if head.has_numbers(i)), named[0] if named else None)
    if close is None or (clues.symbol is None and _is_ticker(clues, close)):
        return None
    twins = [i for i in named if key_of(head.headings[i]) == key_of(head.headings[close])]
    if head.labels[close] != head.headings[close] or any(
        head.cells[i] != head.cells[close] for i in twins
    ):
        return head.headings[close]
    return head.reference(close)


def field_of_each_asset(clues: Clues) -> str | None:
    """The field to read where each asset has its own: `PX_LAST` under it, or `BTC_close`."""
    head = clues.head
    if clues.symbol is not None and head.has_text(clues.symbol):
        return None
    unwanted = ("value", "return") if clues.values == "prices" else ("value",)
    wanted = [field for field in _wanted(clues) if field not in unwanted]
    names = {
        head.headings[i] if head.labels[i] != head.headings[i] else field_in(head.labels[i])
        for i in clues.numeric
        if not field_of(head.labels[i]) or head.fields.count(head.fields[i]) > 1
    }
    chosen: list[str] = []
    whose: dict[int, str] = {}
    for name in sorted(
        (name for name in names if field_of(name) in wanted),
        key=lambda name: (wanted.index(field_of(name)), rank_of(name), name),
    ):
        # Only a plain close stands in for an adjusted one that an asset lacks.
        if not chosen or {field_of(name), field_of(chosen[0])} <= {"adjusted", "close"}:
            known = {"", *whose.values()}
            more = {i: asset for i, asset in head.matches(name).items() if asset not in known}
            if any(map(head.has_numbers, more)):
                chosen.append(name)
                whose |= more
    assets = re.compile("|".join(map(re.escape, whose.values())))
    rest = [i for i in clues.numeric if i not in whose and not assets.search(head.labels[i])]
    if not whose or any(field_of(head.labels[i]) in ("close", "adjusted") for i in rest):
        return None
    strangers = [i for i in rest if not clues.fields[i]]
    is_joined = len(whose) > 1 and all(re.search("[_.]", head.labels[i]) for i in whose)
    explains_most = len(clues.numeric) - len(rest) > len(strangers)
    return "+".join(chosen) if explains_most or is_joined else None


def by_position(clues: Clues, time: str) -> str:
    """A close alone, or open, high, low and close in that order. Some exchanges have another."""
    head, at = clues.head, max(clues.times[0])
    count = len(head.labels) - at - 1
    if count == 1 or (count == 2 and clues.symbol == at + 1):
        return f"#{len(head.labels)}"
    if count in (4, 5, 6, 10, 11) and lies_between(head, at + 3, at + 4, at + 2):
        return f"#{at + 5}"
    raise DataError(
        f"{head.file} has no header, and its columns are not time, open, high, low, close; add a "
        f"line that names them, or give their numbers, as in {Columns(time, close='#N').flag}"
    )


def _wanted(clues: Clues) -> tuple[str, ...]:
    """The fields that may hold the numbers, the best first."""
    if clues.values == "levels":  # in a wide table, a price or a value is one series of many
        return ("close",) if clues.symbol is None else ("level", *_PRICES)
    return (*_PRICES, "return") if clues.values == "prices" else ("return", *_PRICES)


def _is_ticker(clues: Clues, close: int) -> bool:
    head = clues.head
    others = [i for i in clues.numeric if i != close]
    if clues.fields[close] == "return" and clues.values == "prices":
        return bool(others)
    if not head.labels[close].isupper() or clues.is_within_range(close):
        return False
    unknown = [i for i in others if not clues.fields[i]]
    tickers = [i for i in unknown if _TICKER.fullmatch(head.labels[i])]
    # CLOSE, RSI, MACD is more likely one asset with its indicators.
    least = 4 if key_of(head.labels[close]) == "close" and others == unknown else 2
    return len(tickers) >= least and 2 * len(tickers) > len(others)
