"""What the names of columns mean, where a name alone could mislead."""

import re
from collections.abc import Sequence

from producers.files.cells import is_number

Columns = Sequence[Sequence[str]]

ADJUSTED = ("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjcloseprice", "adjusted")

_ADJUSTED = r"(?:adj(?:usted)?[\W_]*close|close[\W_]*adj(?:usted)?|adjusted)"
_ADJUSTED_OF = re.compile(
    rf"\W*{_ADJUSTED}[\W_]+(.+?)['\")]*|[('\"]*(.+?)[\W_]+{_ADJUSTED}\W*", re.I
)
_CLOSE_OF = re.compile(r"\W*close[\W_]+(.+?)['\")]*|[('\"]*(.+?)[\W_]+close\W*", re.I)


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
