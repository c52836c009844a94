"""Showing a run as it goes: a bar for a replay, and a table or a line a round for live bars."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from consumers.aggregator.service import AggregatorService
from spikewatch.terminal.figures import Record, headline, moment, number
from spikewatch.terminal.selloffs import selloff_state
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
        aggregator.on_estimate = partial(_print_round, aggregator)
        yield


def _print_round(aggregator: AggregatorService, record: Record) -> None:
    line, event = headline(record), aggregator.telemetry.selloff
    if event and event["level"] != "over" and event["time"] <= record["time"]:
        state, details = selloff_state(event)
        line += f"; {state}. {details[0]}"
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
            description=moment(record),
            stress=f"stress {number(record['stress'])}",
        )
        yield
