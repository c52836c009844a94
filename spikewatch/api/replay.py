"""`spikewatch replay` as a function."""

from collections.abc import Iterator
from contextlib import contextmanager

from consumers.aggregator.service import AggregatorService
from spikewatch.api.embedding import Embedded, interruptible
from spikewatch.api.keywords import configure, flags_as_keywords
from spikewatch.api.progress import Progress, show_progress
from spikewatch.api.run import Run, read_run
from spikewatch.api.sources import Source, open_sources
from spikewatch.cli.replay import GROUPS
from spikewatch.wiring.output import Output
from spikewatch.wiring.pipeline import Pipeline
from stream.runtime.settings import Connection
from stream.runtime.times import parse_time


def replay(source: Source, *, progress: bool | None = None, **flags: object) -> Run:
    """Run bars through the whole pipeline, and return the estimates, the events and the report.

    `source` is a path, a pandas or Polars frame (wide or long), or {venue: either}. The other
    keywords are the flags of `spikewatch replay`. Nothing is kept on disk unless `out` names a
    folder. `progress` is shown in a terminal or a notebook, unless it is False.

        run = spikewatch.replay("archives", top=60)
        run = spikewatch.replay(returns, values="returns", round="30m")
        run.estimates["stress"].plot()

    Raises `SettingsError` for a wrong argument, and `DataError` for bars that cannot be used.
    """
    with flags_as_keywords(), interruptible(), show_progress(progress) as show:
        config = configure("replay", flags, GROUPS)
        show("reading", 0)
        with open_sources(source) as sources:
            if (out := config[Output].out) is None:
                out = sources.scratch / "run"
                config = configure("replay", flags | {"out": out, "no_report": True}, GROUPS)
            histories = sources.histories(config)
            starts, ends = zip(*(history.span for history in histories.values()), strict=True)
            pipeline = Pipeline("replay", config, sources.described(), Embedded(config[Connection]))
            pipeline.print_summary = lambda *_, **__: None
            pipeline.show_progress = lambda aggregator, *_: _following(
                aggregator, show, min(starts), max(ends)
            )
            pipeline.replay(histories)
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
