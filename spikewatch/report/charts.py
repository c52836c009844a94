"""What each chart draws, as data for `assets/charts.js`."""

import zlib
from base64 import b64encode
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from spikewatch.report.findings import Feed
from spikewatch.report.markup import period, spike_name
from spikewatch.report.reading import Run, Venue
from stream.arrays import Floats
from stream.signals.fragility import FRAGILE_ABOVE

_MOST_SPIKES = 6
_MOST_VENUES = 10


@dataclass(frozen=True, slots=True)
class Line:
    """`colour` names a variable of the style sheet, less its dashes."""

    label: str
    colour: str
    values: Floats
    band: tuple[Floats, Floats] | None = None
    truth: Floats | None = None
    dots: bool = False


@dataclass(frozen=True, slots=True)
class Chart:
    name: str
    title: str
    about: str
    height: int
    lines: Sequence[Line]
    unit: Literal["", "×", "%", "σ"] = ""
    wide: bool = False
    options: dict[str, object] = field(default_factory=dict)
    """A `log` axis, `peaks` kept when zoomed out, a `rule` across and what it `marks`,
    lines in a `stack`, and the legend's `digits`."""
    topic: str = ""


def plan_charts(run: Run, feeds: Sequence[Feed]) -> Iterator[Chart]:
    """In the order of the questions. A figure that the run never knew gets no chart."""
    topics = {
        "Is it breaking?": _breaking_charts(run),
        "Is it fragile?" if run.saved.is_market else "Is it unusual?": _fragility_charts(run),
        "How much could it lose?": _loss_charts(run),
        "The spikes behind the answers": _spike_charts(run, feeds),
    }
    for topic, charts in topics.items():
        for chart in charts:
            if not all(np.isnan(line.values).all() for line in chart.lines):
                yield replace(chart, topic=topic)


def _breaking_charts(run: Run) -> Iterator[Chart]:
    if run.market is not None:
        about = "The mean asset's price, from 100." + " Red marks a sell-off." * bool(run.selloffs)
        price = [Line("price", "ink", 100 * np.exp(run.market))]
        log = bool(np.nanmax(run.market) - np.nanmin(run.market) > np.log(5))
        options: dict[str, object] = {"digits": 4, "log": log}
        yield Chart("market", "Market", about, 150, price, wide=True, options=options)
    about = "Each round's first spike over its trailing median. Amber marks alarms, grey a gap."
    stress = [Line("stress", "ink", run.columns["stress"])]
    options = {"log": True, "peaks": True, "rule": run.saved.threshold, "marks": "alarm"}
    yield Chart("stress", "Stress", about, 130, stress, "×", wide=True, options=options)


def _fragility_charts(run: Run) -> Iterator[Chart]:
    columns = run.columns
    share = [Line("fragility", "c3", 100 * columns["fragility"])]
    about = "The share of variance in the top fifth of the factors."
    alone = bool(np.isnan(columns["fragility_shift"]).all())
    yield Chart("fragility", "Fragility", about, 130, share, "%", wide=alone)
    shift = [Line("shift", "c3", columns["fragility_shift"])]
    about = "Its recent mean against its long one."
    options: dict[str, object] = {"rule": FRAGILE_ABOVE, "marks": "fragile"}
    yield Chart("fragility-shift", "Fragility shift", about, 130, shift, "σ", options=options)
    options = {"log": True, "peaks": True}
    turbulence = [Line("turbulence", "c2", columns["turbulence"])]
    about = "How unusual the round's moves were."
    yield Chart("turbulence", "Turbulence", about, 130, turbulence, options=options)
    surprise = [Line("surprise", "c2", columns["correlation_surprise"])]
    about = "High when the usual correlations break."
    yield Chart("surprise", "Correlation surprise", about, 130, surprise)


def _loss_charts(run: Run) -> Iterator[Chart]:
    columns = run.columns
    breach = np.where(columns["breach"] == 1, _lost(-columns["horizon_return"]), np.nan)
    lines = [
        Line("value at risk", "c0", _lost(columns["value_at_risk"])),
        Line("expected shortfall", "faint", _lost(columns["expected_shortfall"])),
        Line("breach", "bad", breach, dots=True),
    ]
    about = (
        f"The 99% forecast for the next {period(run.saved.horizon)}. "
        "A dot is a loss that was larger than the forecast made before it."
    )
    yield Chart("loss", "Value at risk", about, 180, lines, "%", wide=True, options={"log": True})


def _lost(log_loss: Floats) -> Floats:
    """As a percentage of the value before it."""
    return -100 * np.expm1(-log_loss)


def _spike_charts(run: Run, feeds: Sequence[Feed]) -> Iterator[Chart]:
    columns = run.columns
    yield Chart(
        "spikes",
        "Spikes",
        "The variance that each common factor explains, with its 95% interval."
        + " Dashed lines are the true values." * (run.truth is not None),
        240,
        [_spike(run, j) for j in range(min(columns["spikes"].shape[1], _MOST_SPIKES))],
        wide=True,
        options={"log": True},
    )
    ratio = [Line("ratio", "c0", 100 * columns["absorption_ratio"])]
    about = f"The top {columns['spikes'].shape[1]} eigenvalues' share of all variance."
    yield Chart("absorption", "Absorption ratio", about, 130, ratio, "%")
    about = "The ratio's recent mean against its long one."
    yield Chart(
        "shift", "Absorption shift", about, 130, [Line("shift", "c0", columns["shift"])], "σ"
    )
    if len(run.venues) > 1:
        yield from _venue_charts(run, feeds)


def pack(run: Run, charts: Sequence[Chart]) -> dict[str, Any]:
    """The charts as JSON, in which a column is a number that says where it is in `columns`."""
    columns: list[Floats] = []

    def place(values: Floats | None) -> int | None:
        if values is None:
            return None
        columns.append(values)
        return len(columns) - 1

    def describe(line: Line) -> dict[str, object]:
        lower, upper = line.band or (None, None)
        parts = {"values": line.values, "lower": lower, "upper": upper, "truth": line.truth}
        return {"label": line.label, "colour": line.colour, "dots": line.dots} | {
            k: place(v) for k, v in parts.items()
        }

    described = [
        {"name": c.name, "unit": c.unit, "lines": [*map(describe, c.lines)], **c.options}
        for c in charts
    ]
    with np.errstate(over="ignore"):
        bits = np.array(columns, dtype="<f4").view("<u4")
    # Rounded to three bytes a float32 keeps four digits, which is all that a chart shows.
    planes = (bits + np.uint32(0x80)).view(np.uint8).reshape(-1, 4).T[1:]
    return {
        "charts": described,
        "times": _deflate((run.times / 1000).astype("<f8").tobytes()),
        "columns": _deflate(planes.tobytes()),
    }


def _spike(run: Run, j: int) -> Line:
    spikes, lower, upper = (run.columns[key][:, j] for key in ("spikes", "lower", "upper"))
    truth = None if run.truth is None else run.truth[:, j]
    return Line(spike_name(j), f"c{j}", spikes, (lower, upper), truth)


def _venue_charts(run: Run, feeds: Sequence[Feed]) -> Iterator[Chart]:
    ranked = sorted(feeds, key=lambda feed: (-feed.doubted, -feed.weight))
    names = {feed.name for feed in ranked[:_MOST_VENUES]}
    shown = [venue for venue in run.venues if venue.name in names]
    some = f" These are {len(shown)} of {len(feeds):,}." * (len(shown) < len(feeds))

    def spread(venue: Venue, values: Floats, absent: float) -> Floats:
        column = np.full(len(run.times), absent)
        column[venue.rounds] = values
        return column

    spikes = [Line(v.name, f"c{i}", spread(v, v.spike, np.nan)) for i, v in enumerate(shown)]
    about = f"Sound venues move together.{some}"
    yield Chart("venues", "Each venue's first spike", about, 190, spikes, options={"log": True})
    weights = [Line(v.name, f"c{i}", spread(v, 100 * v.weight, 0.0)) for i, v in enumerate(shown)]
    about = f"Silence or disagreement costs weight.{some}"
    yield Chart("weights", "Each venue's weight", about, 190, weights, "%", options={"stack": True})


def _deflate(raw: bytes) -> str:
    return b64encode(zlib.compress(raw, 1)).decode()
