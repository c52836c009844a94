"""`spikewatch backtest` as a function."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, Unpack

from producers.source import History
from spikewatch.api.embedding import interruptible
from spikewatch.api.keyword_types import BacktestKeywords, BookLike
from spikewatch.api.keywords import configure, documented, flags_as_keywords, read_book
from spikewatch.api.progress import Progress, show_progress
from spikewatch.api.scorecard import Scorecard
from spikewatch.api.sources import Source, open_sources
from spikewatch.scoring.backtest import GROUPS, score
from spikewatch.wiring.sources import how_read
from stream.market.bars import Bars
from stream.runtime.times import format_time


@documented(GROUPS, BacktestKeywords)
def backtest(
    source: Source,
    *,
    book: BookLike | None = None,
    progress: bool | None = None,
    **flags: Unpack[BacktestKeywords],
) -> Scorecard:
    """Score the signals on history, each beside a simple baseline. Nothing is written or sent.

    Parameters
    ----------
    source : path, frame or {venue: either}
        The bars, as for `replay`.
    book : {symbol: value}, Series, frame or path
        Positions whose value at risk is scored too, as for `replay`.
    progress : bool
        Whether to show progress. By default it is shown in a terminal or a notebook.
    **flags
        The flags of `spikewatch backtest`, such as `round="1d"` or `fall=["3%", "4%"]`.

    Returns
    -------
    Scorecard
        It prints as the command's tables, and has each as a DataFrame.

    Raises
    ------
    SettingsError
        For a wrong argument.
    DataError
        For bars or a book that cannot be used.

    Examples
    --------
    ::

        scorecard = spikewatch.backtest(closes, fall=["3%", "4%", "5%"])
        scorecard.alarms
    """
    with flags_as_keywords(), interruptible(), show_progress(progress) as show:
        path, positions = read_book(book)
        config = configure("backtest", {**flags, "book": path}, GROUPS)
        show("reading", 0)
        with open_sources(source) as sources, ExitStack() as readers:
            histories = sources.histories(config)
            watched = {name: _Watched(one, show, readers) for name, one in histories.items()}
            scored = score(watched, config, positions)
            scored.played.notes[:0] = how_read(histories)
            return Scorecard(scored.played, scored.falls, scored.book)


@dataclass(frozen=True, slots=True)
class _Watched:
    """A history that shows how far it has been read."""

    history: History
    show: Progress
    readers: ExitStack
    """Stops the reading threads after Ctrl-C, though a notebook keeps the traceback alive."""

    def __getattr__(self, name: str) -> Any:
        return getattr(self.history, name)

    def blocks(self) -> Generator[Bars, None, None]:
        start, end = self.span
        for bars in self.readers.enter_context(closing(self.history.blocks())):
            self.show(format_time(bars.start), (bars.start - start) / (end - start))
            yield bars
