"""Completing the description of a table: whatever `--columns` leaves open is guessed.

Headings come first, and the numbers check them. A guess that is in doubt is not read. It is
shown as a `--columns` line, for the user to confirm or correct.
"""

from dataclasses import replace

from producers.files.options import Columns
from producers.files.parse.doubts import UNKNOWN, unnamed_closes
from producers.files.parse.guess_closes import by_position, field_of_each_asset, named_close
from producers.files.parse.guess_rows import Clues, guess_symbol, guess_time
from producers.files.parse.head import Head
from producers.files.parse.vocabulary import key_of, rank_of
from producers.files.unpack.encodings import NotBarsError
from producers.symbols import split_pair
from stream.runtime.errors import DataError


def guess(head: Head, given: Columns, values: str) -> Columns:
    doubts: list[str] = []
    time = given.time or guess_time(head, doubts)
    clues = Clues.gather(head, time, values)
    if given.symbol:
        clues = replace(clues, symbol=next(iter(head.find(given.symbol)[0])))
    elif given.symbol is None and len(clues.times) == 1 and given.close != "*":
        clues = replace(clues, symbol=guess_symbol(clues))

    close = given.close or (
        field_of_each_asset(clues) or named_close(clues) or unnamed_closes(clues, doubts)
        if any(head.labels)
        else by_position(clues, time)
    )
    is_wide = close == "*" or (close != UNKNOWN and len(head.columns(close)) > 1)
    symbol = given.symbol
    if not symbol and not is_wide and clues.symbol is not None:
        symbol = head.reference(clues.symbol)
        if not (clues.fields[clues.symbol] or head.has_text(clues.symbol)):
            doubts.append(f"its times repeat, and {head.called(clues.symbol)} may hold the symbols")
    columns = Columns(time, symbol, close)
    if doubts:
        # A folder of bars may also hold a small table of dividends or weights.
        may_be_stray = symbol and not given.close and len(clues.numeric) < 3
        raise (NotBarsError if may_be_stray else DataError)(
            f"{head.file}: {'; '.join(doubts)}; {head.listing()}. Say which is which, "
            f"as in {columns.flag}"
        )
    if is_wide or values != "prices":  # a return or a reading counts, whatever the volume
        return columns
    volume, turnover = (
        None if column is None else head.reference(column) for column in _volumes(clues, given)
    )
    return replace(
        columns,
        volume=volume if given.volume is None else given.volume,
        turnover=turnover if given.turnover is None else given.turnover,
    )


def _volumes(clues: Clues, given: Columns) -> tuple[int | None, int | None]:
    """The volume, and the same in money."""
    head, time = clues.head, max(clues.times[0])
    if not any(head.labels):
        count = 0 if given.close else len(head.labels) - time - 1
        return time + 5 if count > 4 else None, time + 7 if count > 6 else None
    columns = sorted(range(len(head.labels)), key=lambda i: rank_of(head.headings[i]))
    volume, turnover = (
        next((i for i in columns if clues.fields[i] == field), None)
        for field in ("volume", "turnover")
    )
    if clues.symbol is not None and head.filled[clues.symbol]:
        # CryptoDataDownload names each volume after its currency, and sometimes only the first.
        places = {key_of(label): i for i, label in enumerate(head.labels)}
        coin, money = split_pair(head.filled[clues.symbol][0])
        if money and (own := places.get(key_of(f"volume {coin}"))) is not None:
            return own, places.get(key_of(f"volume {money}"), volume)
    return volume, turnover
