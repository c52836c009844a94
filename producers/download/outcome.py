"""What a download did, and what it could not get."""

from collections import defaultdict
from dataclasses import dataclass, field
from itertools import groupby

from producers.download.layout import Period
from stream.runtime.times import DAY


@dataclass(slots=True)
class Outcome:
    """Sound files are counted, and the others named."""

    start: int
    end: int
    symbols: list[str] = field(default_factory=list)
    ranked_on: str | None = None
    """The month or day whose volume chose the symbols."""
    in_folder: set[str] = field(default_factory=set)
    """The symbols that the folder has, from this download and from earlier ones."""
    fetched: int = 0
    held: int = 0
    received_bytes: int = 0
    unchecked: list[str] = field(default_factory=list)
    """Kept, though the archive has no checksum for them."""
    damaged: list[str] = field(default_factory=list)
    """Not kept, and why: the archive's own copy is wrong."""
    failed: list[str] = field(default_factory=list)
    """Not fetched, and why: another run may get them."""
    missing: defaultdict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """By symbol, the days of the window for which the folder has no bar."""

    def gaps(self) -> dict[str, list[str]]:
        """The missing days as ranges, each with the symbols that lack just those."""
        symbols = defaultdict(list)
        for symbol, days in sorted(self.missing.items()):
            runs = groupby(enumerate(sorted(days)), key=lambda item: item[1] - item[0] * DAY)
            symbols[", ".join(_span([day for _, day in run]) for _, run in runs)].append(symbol)
        return dict(symbols)


def _span(days: list[int]) -> str:
    return " to ".join(str(Period.day(day)) for day in sorted({days[0], days[-1]}))
