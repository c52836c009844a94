"""`spikewatch replay` as a function."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Unpack

from consumers.aggregator.service import AggregatorService
from producers.files import ReadOptions
from producers.source import Selection
from spikewatch.api.embedding import Embedded, interruptible
from spikewatch.api.keyword_types import BookLike, ReplayKeywords
from spikewatch.api.keywords import configure, documented, flags_as_keywords, read_book
from spikewatch.api.progress import Progress, show_progress
from spikewatch.api.run import Run, read_run
from spikewatch.api.sources import Source, open_sources
from spikewatch.wiring import pipeline
from spikewatch.wiring.output import Output
from stream.runtime.settings import Connection
from stream.runtime.times import parse_time

GROUPS = (Selection, *pipeline.GROUPS, ReadOptions)


@documented(GROUPS, ReplayKeywords)
def replay(
    source: Source,
    *,
    book: BookLike | None = None,
    progress: bool | None = None,
    **flags: Unpack[ReplayKeywords],
) -> Run:
    """Run bars through the whole pipeline, and return the estimates, the events and the report.

    Parameters
    ----------
    source : path, frame or {venue: either}
        The bars. A frame is pandas's or Polars's, and wide or long.
    book : {symbol: value}, Series, frame or path
        Positions in one currency, negative when short. A frame has a file's columns (`symbol`,
        `value`, and perhaps `time` and `venue`), or an index of times and a column a symbol.
    progress : bool
        Whether to show progress. By default it is shown in a terminal or a notebook.
    **flags
        The flags of `spikewatch replay`, such as `round="1d"`, `values="returns"` or `top=60`.
        Nothing is kept on disk unless `out` names a folder.

    Returns
    -------
    Run
        With `estimates`, `events`, `assets` and `covariance` as DataFrames.

    Raises
    ------
    SettingsError
        For a wrong argument.
    DataError
        For bars or a book that cannot be used.

    Examples
    --------
    ::

        run = spikewatch.replay(closes, book={"BTCUSDT": 50_000, "ETHUSDT": -20_000})
        run.estimates[["stress", "book_value_at_risk"]].plot(subplots=True)
    """
    with flags_as_keywords(), interruptible(), show_progress(progress) as show:
        path, positions = read_book(book)
        keywords = {**flags, "book": path}
        config = configure("replay", keywords, GROUPS)
        show("reading", 0)
        with open_sources(source) as sources:
            if (out := config[Output].out) is None:
                out = sources.scratch / "run"
                config = configure("replay", keywords | {"out": out, "no_report": True}, GROUPS)
            histories = sources.histories(config)
            starts, ends = zip(*(history.span for history in histories.values()), strict=True)
            replaying = pipeline.Pipeline(
                "replay", config, sources.described(), Embedded(config[Connection])
            )
            replaying.print_summary = lambda *_, **__: None
            replaying.show_progress = lambda aggregator, *_: _following(
                aggregator, show, min(starts), max(ends)
            )
            replaying.replay(histories, positions)
            return read_run(out)


@contextmanager
def _following(
    aggregator: AggregatorService, show: Progress, start: int, end: int
) -> Iterator[None]:
    show("warming up", 0)
    aggregator.on_estimate = lambda record: show(
        record["time"], (parse_time(record["time"]) - start) / (end - start)
    )
    yield
