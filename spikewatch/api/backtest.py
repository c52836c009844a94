"""`spikewatch backtest` as a function."""

from collections.abc import Generator
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any

from producers.source import History
from spikewatch.api.embedding import interruptible
from spikewatch.api.keywords import configure, flags_as_keywords
from spikewatch.api.progress import Progress, show_progress
from spikewatch.api.scorecard import Scorecard
from spikewatch.api.sources import Source, open_sources
from spikewatch.cli import backtest as command
from spikewatch.wiring.sources import how_read
from stream.market.bars import Bars
from stream.runtime.times import format_time


def backtest(source: Source, *, progress: bool | None = None, **flags: object) -> Scorecard:
    """Score the signals on history. Nothing is written or sent.

    `source` and `progress` are as for `replay`, and the other keywords are the flags of
    `spikewatch backtest`.

        scorecard = spikewatch.backtest(closes, fall=["3%", "4%", "5%"])
        scorecard.alarms

    Raises `SettingsError` for a wrong argument, and `DataError` for bars that cannot be used.
    """
    with flags_as_keywords(), interruptible(), show_progress(progress) as show:
        config = configure("backtest", flags, command.GROUPS)
        show("reading", 0)
        with open_sources(source) as sources, ExitStack() as readers:
            histories = sources.histories(config)
            watched = {name: _Watched(one, show, readers) for name, one in histories.items()}
            played, falls = command.score(watched, config)
            played.notes[:0] = how_read(histories)
            return Scorecard(played, falls)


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
