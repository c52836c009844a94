"""The live table: the answers, the spikes and the venues."""

import time
from collections.abc import Iterator

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from consumers.wording.answers import Situation, answers
from consumers.wording.figures import Record, count, number, spike_name, when
from spikewatch.terminal.figures import explanation, signals, spike_rows
from spikewatch.wiring.logs import printable
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import SECOND, format_duration, now

_MOST_VENUES = 20
_STYLES = {
    "good": "bold green",
    "warn": "bold black on yellow",
    "bad": "bold white on red",
    "plain": "bold",
    "unknown": "dim",
}


def board(telemetry: Telemetry, model: Model, began: float) -> RenderableType:
    trouble = Text(printable(telemetry.trouble() or telemetry.blind or ""), "bold red")
    if (record := telemetry.latest) is None:
        waiting = (
            f"Fetching the history that a warm-up of {format_duration(model.warmup)} needs: "
            f"{time.monotonic() - began:.0f} s so far. Ctrl-C stops."
        )
        early = _answers(telemetry, model) if telemetry.events else ()
        return Group(*early, Text(waiting), trouble)
    state = ("STRESS ALARM", "bold red") if record["alarm"] else ("no stress alarm", "green")
    if record["stress"] is None:
        state = ("settling", "bold yellow")
    title = Text.assemble(state, f"  {when(record)}, {count(record['assets'], 'asset')}")
    spikes = _table("spike", "estimate", "95% interval", "")
    for row in spike_rows(record):
        spikes.add_row(*row)
    footer = Text(f"A round closes every {format_duration(model.round)}. Ctrl-C stops.", "dim")
    parts: tuple[RenderableType, ...] = (
        *_answers(telemetry, model),
        "",
        title,
        Text(signals(record)),
        "",
        spikes,
        "",
        _venues(record, telemetry),
        trouble,
        footer,
    )
    return Group(*parts)


def _answers(telemetry: Telemetry, model: Model) -> Iterator[Text]:
    for answer in answers(Situation.live(model, telemetry)).values():
        yield Text.assemble(f"{answer.question}  ", (answer.short, _STYLES[answer.tone]))
        yield from (Text(printable(line)) for line in explanation(answer))


def _venues(record: Record, telemetry: Telemetry) -> Table:
    states = health.venues if (health := telemetry.health) else {}
    table = _table("venue", "condition", "rows", spike_name(1), "weight", "last report")
    for name in sorted({*states, *record["venues"]})[:_MOST_VENUES]:
        cells, condition, age = ["", "", ""], "", ""
        if part := record["venues"].get(name):
            cells = [str(part["n"]), number(part["spikes"][0]), f"{part['weights'][0]:.0%}"]
        if state := states.get(name):
            condition, age = state.condition.value, f"{(now() - state.heard) / SECOND:.0f} s ago"
        style = "yellow" if state and state.condition.unseen else None
        table.add_row(Text(name), condition, *cells, age, style=style)
    return table


def _table(first: str, *headings: str) -> Table:
    table = Table(first, box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, justify="right")
    return table
