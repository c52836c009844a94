"""From a book's cells to its positions, and from those to each venue's part."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from producers.book.table import Table
from producers.files.parse import cells
from producers.symbols import spellings
from stream.risk.book import Book, Holdings
from stream.runtime.errors import DataError
from stream.runtime.times import FIRST_TIME

_LARGEST = 1e18
_LONGEST_NAME = 100
_SIDES = {"": 0, "long": 1, "buy": 1, "l": 1, "short": -1, "sell": -1, "s": -1}
_TOTAL = re.compile(r"|(?:grand |net |gross )?(?:totals?|sum):?", re.I)


class Position(NamedTuple):
    symbol: str
    value: float
    time: int = FIRST_TIME
    venue: str = ""


@dataclass(frozen=True, slots=True)
class Positions:
    """The positions of one time are the whole book from then on."""

    rows: list[Position]
    notes: list[str]
    """What was assumed in reading them."""

    def unknown_venues(self, venues: Collection[str]) -> list[str]:
        known = {"", *(venue.lower() for venue in venues)}
        return sorted({row.venue for row in self.rows if row.venue.lower() not in known})

    def by_venue(self, venues: Mapping[str, Collection[str]]) -> dict[str, Book]:
        """Each venue's part, given its symbols as far as they are known.

        A position without a venue goes to the first, by name, that is known to have its symbol,
        or else to the first.
        """
        names = sorted(venues)
        spelt = {row.symbol: tuple(spellings(row.symbol)) for row in self.rows}
        homes = {
            symbol: next(
                (venue for s in (symbol, *others) for venue in names if s in venues[venue]),
                names[0] if names else "",
            )
            for symbol, others in spelt.items()
        }
        held: dict[int, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
        for symbol, value, time, venue in self.rows:
            values = held[time][(venue or homes[symbol]).lower()]
            values[symbol] = values.get(symbol, 0.0) + value
        gross = {t: sum(abs(x) for v in at.values() for x in v.values()) for t, at in held.items()}
        books = {}
        for venue in names:
            history = tuple(Holdings(t, held[t][venue.lower()], gross[t]) for t in sorted(held))
            books[venue] = Book(history, {s: spelt[s] for one in history for s in one.values})
        return books


def read_positions(table: Table) -> Positions:
    notes = [f"columns passed over: {', '.join(table.passed_over)}"] if table.passed_over else []
    if len(currencies := {row.get("currency", "").upper() for _, row in table.rows} - {""}) > 1:
        raise DataError(
            f"{table.source} {table.rows[0][0]}: the values are in "
            f"{' and '.join(sorted(currencies))}; convert them to one currency"
        )
    decimal = _decimal_mark(table, notes)
    order = cells.date_order("\n".join(row.get("time", "") for _, row in table.rows).encode())
    rows: list[Position] = []
    numbers = {number for number, _ in table.rows}
    for number, row in table.rows:
        filled = list(filter(None, row.values()))
        if rows and number - 1 not in numbers and len(filled) == 1 and filled[0].count(" ") > 1:
            notes.append(f"taken for a footer: {filled[0][:80]!r}")
            continue
        try:
            position = _position(row, decimal, order)
            if _TOTAL.fullmatch(position.symbol) and _is_total(position, rows):
                continue
            if not (0 < len(name := position.symbol) <= _LONGEST_NAME and name.isprintable()):
                raise ValueError(f"{name[:40]!r} is no symbol; give each position one")
        except ValueError as error:
            raise DataError(f"{table.source} {number}: {error}") from None
        rows.append(position)
    return Positions(rows, notes + (_assumptions(rows) if rows else ["it has no positions"]))


def _position(row: Mapping[str, str], decimal: str, order: str | None) -> Position:
    text, when, side = row["value"], row.get("time"), _SIDES.get(row.get("side", "").lower())
    try:
        value = cells.parse_volume(_bare(text), decimal)
    except ValueError as error:
        raise ValueError(f"the value {text[:40]!r} {error}; write it as 1000.50 or -250") from None
    if not abs(value) <= _LARGEST:
        raise ValueError(f"{row['symbol'][:40]!r} has no value that can be used; write 0 for none")
    if side is None or (side > 0 and value < 0):
        raise ValueError(
            f"the side {row['side'][:40]!r} does not go with {text}; say long or short"
        )
    if when and order is None and cells.needs_date_order(when):
        raise ValueError(f"{when!r} may have the day or the month first; write it as 2024-01-31")
    try:
        time = cells.parse_moment(when, order) if when else FIRST_TIME
    except ValueError as error:
        raise ValueError(f"{(when or '')[:40]!r} {error}") from None
    return Position(row["symbol"], side * abs(value) or value, time, row.get("venue", ""))


def _bare(value: str) -> str:
    """Without its currency, and with a sign that came last put first."""
    value = re.sub(r"[$€£¥]|^[A-Z]{3,4} | [A-Z]{3,4}$", "", value).strip().upper()
    return re.sub(r"^(.+)-$|^- +(.+)$", r"-\1\2", value)


def _decimal_mark(table: Table, notes: list[str]) -> str:
    """In doubt, three digits after a comma are thousands: money has no three decimals."""
    values = {number: _bare(row["value"]) for number, row in table.rows}
    if mark := cells.decimal_mark(values.values()):
        return mark
    for number, value in values.items():
        if "." in value and table.separator == ";" and cells.is_number(value):
            raise DataError(
                f"{table.source} {number}: the point in {value!r} may mark decimals or thousands; "
                "write it without thousands, or with two decimals"
            )
    if table.separator != "," and (odd := next((v for v in values.values() if "," in v), None)):
        notes.append(f"the comma in {odd} was taken to mark thousands")
    return "."


def _is_total(position: Position, rows: list[Position]) -> bool:
    values = [row.value for row in rows]
    return any(math.isclose(position.value, sum(x), abs_tol=1) for x in (values, map(abs, values)))


def _assumptions(rows: list[Position]) -> list[str]:
    held: dict[int, set[tuple[str, str]]] = defaultdict(set)
    twice = set()
    for symbol, _, time, venue in rows:
        if (symbol, venue) in held[time]:
            twice.add(symbol)
        held[time].add((symbol, venue))
    closed = {symbol for old, new in pairwise(sorted(held)) for symbol, _ in held[old] - held[new]}
    said = {"listed twice, and added up": twice, "closed when a later time leaves them out": closed}
    return [f"{what}: {_some(sorted(symbols))}" for what, symbols in said.items() if symbols]


def _some(names: list[str]) -> str:
    return ", ".join(names[:10]) + (f" and {len(names) - 10} more" if len(names) > 10 else "")
