"""From `--book` to each venue's positions, read again whenever a live run's file changes."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from producers.source import History
from spikewatch.config import Config
from stream.risk.book import Book
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.options import option
from stream.runtime.settings import Connection, Model

if TYPE_CHECKING:
    from producers.book import Positions

log = logging.getLogger(__name__)

_MOST_BYTES = 100_000_000


@dataclass(frozen=True, slots=True)
class Holding:
    """Your positions"""

    book: Path | None = option(
        None,
        lambda text: Path(text).expanduser(),
        "FILE",
        "a table of symbol,value (negative when short), and perhaps time and venue",
    )


class FixedBook:
    """A replay's book. `symbols` has each venue's, as far as they are known."""

    fault = None

    def __init__(self, positions: "Positions", symbols: Mapping[str, Collection[str]]) -> None:
        _check_venues(positions, symbols)
        self._books = positions.by_venue(symbols)
        _say(positions)

    def books(self, venues: Collection[str]) -> Mapping[str, Book]:
        return self._books


class WatchedBook:
    """A file that may be edited at any time. `venues` are all the run's, where they are known."""

    def __init__(self, path: Path, venues: Collection[str] | None = None) -> None:
        self.fault: str | None = None
        self._path, self._all_venues = path, venues
        self._positions: Positions | None = None
        self._books: dict[str, Book] | None = None
        self._seen = self._taken = self._look()
        self._take(self._seen)

    def books(self, venues: Collection[str]) -> Mapping[str, Book] | None:
        before, self._seen = self._seen, self._look()
        # A file that is still being written would be a smaller book, so it must stand still first.
        if self._seen == before != self._taken:
            self._taken = before
            self._take(before)
            if self.fault:
                log.error("the last good book still holds: %s", self.fault)
        venues = [venue for venue in venues if venue in (self._all_venues or venues)]
        if self._positions and (self._books is None or self._books.keys() != set(venues)):
            self._books = self._positions.by_venue(dict.fromkeys(venues, ()))
        return self._books

    def _look(self) -> bytes | str:
        """The file's content, or why it cannot be had."""
        try:
            return _content(self._path)
        except DataError as error:
            return str(error)

    def _take(self, content: bytes | str) -> None:
        try:
            if isinstance(content, str):
                raise DataError(content)
            positions = _parse(self._path, content)
            if self._all_venues:
                _check_venues(positions, self._all_venues)
        except DataError as error:
            self.fault = str(error)
        else:
            self.fault, self._positions, self._books = None, positions, None
            _say(positions)


def fixed_book(
    config: Config, histories: Mapping[str, History], positions: "Positions | None" = None
) -> FixedBook | None:
    """The book of a replay or a backtest: `positions`, or else those in `--book`."""
    if not positions and (path := config[Holding].book):
        if not path.exists():
            raise SettingsError(f"--book {path} does not exist")
        positions = _parse(path, _content(path))
    _check_settings(config, bool(positions))
    symbols = {venue: history.labels for venue, history in histories.items()}
    return FixedBook(positions, symbols) if positions else None


def watched_book(config: Config, venues: Collection[str] | None = None) -> WatchedBook | None:
    """The book of a worker, or of a live run of these `venues`."""
    path = config[Holding].book
    if path or venues:
        _check_settings(config, bool(path))
    book = WatchedBook(path, venues) if path else None
    if book and book.fault and config[Connection].broker == "memory":
        raise DataError(book.fault)
    return book


def _check_settings(config: Config, has_book: bool) -> None:
    if not has_book:
        if config.given("limit"):
            log.warning("--limit is on a book's value at risk, and there is no --book")
    elif not config[Model].is_market:
        raise SettingsError("a book holds assets with prices; drop --book or --values levels")
    elif config.given("split"):
        raise SettingsError(
            "--split deals each bar to one venue, so none sees all of a position's returns; "
            "drop --split or --book"
        )


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES)
    except OSError as error:
        raise DataError(f"the book {path} cannot be read: {error.strerror}") from None
    if len(content) == _MOST_BYTES:
        raise DataError(f"the book {path} has over 100 MB; is it a file of bars?")
    return content


def _parse(path: Path, content: bytes) -> "Positions":
    from producers.book import read_positions, table_of_file

    return read_positions(table_of_file(str(path), content))


def _check_venues(positions: "Positions", venues: Collection[str]) -> None:
    if unknown := positions.unknown_venues(venues):
        raise DataError(
            f"the book has positions at {', '.join(unknown)}, and the run's venues are "
            f"{', '.join(venues)}; mend the book's `venue` column, or name the venues so"
        )


def _say(positions: "Positions") -> None:
    for note in positions.notes:
        log.warning("book: %s", note)
