"""Showing a run as it goes: a bar for a replay, and a table or a line a round for live bars."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from consumers.aggregator.service import AggregatorService
from consumers.wording.answers import Situation
from consumers.wording.figures import Record, bar_time, number, when
from spikewatch.terminal.figures import headline
from spikewatch.wiring.logs import printable
from stream.runtime.settings import Model
from stream.runtime.times import parse_time


@contextmanager
def show_progress(
    aggregator: AggregatorService, model: Model, span: tuple[int, int] | None
) -> Iterator[None]:
    """`span` is a replay's first and last time. A live run has none."""
    if span and sys.stderr.isatty():
        with _bar(aggregator, *span):
            yield
    elif span:
        yield
    elif sys.stdout.isatty():
        from rich.live import Live

        from spikewatch.terminal.board import board

        draw = partial(board, aggregator.telemetry, model, time.monotonic())
        with Live(get_renderable=draw, refresh_per_second=2, transient=True):
            yield
    else:
        aggregator.on_estimate = partial(_print_round, aggregator, model)
        yield


def _print_round(aggregator: AggregatorService, model: Model, record: Record) -> None:
    line, time = headline(record), bar_time(record, parse_time(record["time"]))
    for one in Situation.live(model, aggregator.telemetry).falling:
        if one.opened <= time:  # while it catches up, events run ahead of the rounds
            line += f"; {one.name.upper()} ({one.level}), opened {one.at(one.opened)}: "
            line += f"down {one.depth}, {one.spread}"
    print(printable(line), flush=True)


@contextmanager
def _bar(aggregator: AggregatorService, start: int, end: int) -> Iterator[None]:
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        progress.TextColumn("{task.fields[stress]}"),
    )
    with progress.Progress(*columns, console=console.Console(stderr=True), transient=True) as bar:
        task = bar.add_task("warming up      ", total=end - start, stress="")
        aggregator.on_estimate = lambda record: bar.update(
            task,
            completed=parse_time(record["time"]) - start,
            description=when(record, zone=""),
            stress=f"stress {number(record['stress'])}",
        )
        yield
