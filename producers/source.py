"""What the publisher needs from anything that has bars: history on disk, or a live feed."""

import logging
from collections import Counter
from collections.abc import Generator, Iterable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from producers.symbols import match, why_not_risk_asset, without_lot
from stream.market.bars import Bars
from stream.runtime.errors import SettingsError
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.options import integer, names, option
from stream.runtime.times import format_time, parse_time

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Selection:
    """Which bars"""

    symbols: tuple[str, ...] | None = option(
        None, names, "A,B,...", "only these pairs, in any spelling (BTCUSDT, BTC/USDT)"
    )
    top: int | None = option(
        None, integer(1, MAX_ASSETS), "N", "only the N pairs with the most quote volume"
    )
    start: int | None = option(None, parse_time, "TIME", "from this month, date or time (UTC)")
    end: int | None = option(None, parse_time, "TIME", "up to, and not including, this time")
    exclude: tuple[str, ...] | None = option(
        None, names, "A,B,...", "not these coins or pairs, unless --symbols names them"
    )

    def __post_init__(self) -> None:
        if self.start is not None and self.end is not None and self.start >= self.end:
            raise SettingsError(
                f"--start ({format_time(self.start)}) must come before "
                f"--end ({format_time(self.end)})"
            )

    def excludes(self, pair: str) -> bool:
        """Whether `exclude` names this pair, in any spelling. `symbols` overrides it."""
        if self.symbols is not None or not self.exclude:
            return False
        unwanted = [without_lot(name.upper()) for name in self.exclude]
        return bool(match(unwanted, [without_lot(pair.upper())]))

    def why_left_out(self, pair: str) -> str | None:
        """Why a ranking passes over this pair, if it does."""
        if self.symbols is not None:
            return None
        return "--exclude" if self.excludes(pair) else why_not_risk_asset(pair)

    def to_judge(self, ranked: Iterable[str]) -> list[str]:
        """The pairs that pass by name, and whose behaviour may yet rule them out."""
        return [] if self.symbols is not None else [p for p in ranked if not self.why_left_out(p)]

    def best(
        self, ranked: Iterable[str], count: int, redundant: Mapping[str, str] | None = None
    ) -> list[str]:
        """The first `count` pairs that are not left out. Logs those that lost a place, and why.

        `redundant` gives the reasons for those that their behaviour rules out.
        """
        kept: list[str] = []
        passed = []
        for pair in ranked:
            if len(kept) == count:
                break
            if why := self.why_left_out(pair) or (redundant or {}).get(pair):
                passed.append(f"{pair} ({why})")
            else:
                kept.append(pair)
        if passed:
            log.warning("left out: %s", ", ".join(passed))
        return kept


class Source(Protocol):
    """One venue's bars. Blocks come in time order and never overlap; a gap is a halt."""

    @property
    def interval(self) -> int:
        """The length of a bar of the grid."""

    @property
    def notes(self) -> Counter[str]:
        """What was skipped or mended so far, as phrases that read well after their count."""


class History(Source, Protocol):
    """Bars that already exist."""

    @property
    def length(self) -> int:
        """The bars' own length. Bars longer than a day come on a grid whose `interval` is a day."""

    @property
    def labels(self) -> Mapping[str, str]:
        """Every symbol that a block may have, in the input's order, with the input's spelling."""

    @property
    def span(self) -> tuple[int, int]:
        """Roughly where the bars start and end, for a progress bar."""

    def blocks(self) -> Generator[Bars, None, None]:
        """Read from the start. This blocks, so the publisher calls it in a thread."""

    def describe(self) -> Mapping[str, Any]:
        """How the input was read, for a run's description. Empty if there is nothing to say."""

    def reading_in_child(self) -> AbstractContextManager[None]:
        """Start the next `blocks` now, in a child process, where that is safe and pays."""
