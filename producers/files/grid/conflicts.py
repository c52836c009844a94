"""What to tell a user when one symbol has two closes at one time.

A few such rows are a real conflict, which `--duplicates` settles. When most rows conflict, the
tables were probably misunderstood, and `--duplicates` would hide that.
"""

from collections.abc import Sequence
from dataclasses import replace

from producers.files.grid.tables import SpooledTable

_DUPLICATES = "pass --duplicates first or --duplicates last to keep one"
_VENUES = "if these are two venues, give each as NAME=PATH"


def advice(table: SpooledTable | None, files: int, are_many: bool) -> str:
    """`table` is one of the `files` that give this symbol and time, unless that is an archive."""
    layout = table.layout if table else None
    if files == 1:
        if not (layout and layout.keys):
            return _DUPLICATES
        columns, key = layout.columns, layout.keys[0]
        symbol = f"{columns.symbol}+{key}" if columns.symbol else key
        close = _first(layout.names, key) if layout.names else columns.close
        line = replace(columns, symbol=symbol, close=close, volume=None, turnover=None).flag
        if not are_many:
            return f"if {key!r} tells such rows apart, pass {line}; if not, {_DUPLICATES}"
        return (
            f"its times repeat, so one of {', '.join(map(repr, layout.keys))} may hold the symbols "
            f"or the time of day. Say which is which, as in {line}"
        )
    if not (are_many and layout):
        return f"{_VENUES}; if not, {_DUPLICATES}"
    if layout.names:
        line = replace(layout.columns, close=layout.names[0]).flag
        cause = f"if each file is one asset, name its column of closes, as in {line}"
    else:
        cause = "if each file is another asset, name it so, or pass --columns symbol=HEADING"
    return f"{cause}; {_VENUES}" + (
        f"; if they are two copies, {_DUPLICATES}" if files == 2 else ""
    )


def _first(names: Sequence[str], other_than: str) -> str:
    return next((name for name in names if name != other_than), "HEADING")
