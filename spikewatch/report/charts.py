"""What each chart draws, as data for `assets/charts.js`. Each signal declares its own charts."""

import zlib
from base64 import b64encode
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from consumers.wording.figures import period, spike_name
from spikewatch.results.findings import Feed, Gap, StressEpisode
from spikewatch.results.reading import Results, Venue
from stream.arrays import Floats
from stream.signals.declaration import Chart, declared

_MOST_SPIKES = 6
_MOST_VENUES = 10


class Series(NamedTuple):
    """`colour` names a variable of the style sheet, less its dashes."""

    label: str
    colour: str
    values: Floats
    lower: Floats | None = None
    upper: Floats | None = None
    truth: Floats | None = None
    dots: bool = False


class Figure(NamedTuple):
    chart: Chart
    series: Sequence[Series]
    stack: bool = False


def plan_figures(run: Results, feeds: Sequence[Feed]) -> list[Figure]:
    """A figure that the run never knew is left out."""
    planned = *_market(run), *_spikes(run), *_declared(run), *_venues(run, feeds)
    return [one for one in planned if not all(np.isnan(line.values).all() for line in one.series)]


def _declared(run: Results) -> Iterator[Figure]:
    settings = run.folder.description.settings | {"threshold": str(run.folder.threshold)}
    for chart in (chart for signal in declared() for chart in signal.charts):
        rule = chart.rule
        if isinstance(rule, str):
            rule = None if (text := settings.get(rule, "none")) == "none" else float(text)
        about = chart.about.replace("{horizon}", period(run.horizon))
        series = [
            Series(x.label, x.colour, x.values(run.columns), dots=x.dots) for x in chart.lines
        ]
        yield Figure(chart._replace(about=about, rule=rule), series)


def _market(run: Results) -> Iterator[Figure]:
    if run.market is not None:
        about = "The mean asset's price, from 100."
        about += " Red marks a sell-off." * bool(run.drawdowns.get("selloff"))
        about += " Violet marks a slide." * bool(run.drawdowns.get("slide"))
        log = bool(np.nanmax(run.market) - np.nanmin(run.market) > np.log(5))
        chart = Chart("market", "Market", about, "breaking", (), height=150, wide=True, log=log)
        yield Figure(chart, [Series("price", "ink", 100 * np.exp(run.market))])


def _spikes(run: Results) -> Iterator[Figure]:
    columns, k = run.columns, run.columns["spikes"].shape[1]
    series = []
    for j in range(min(k, _MOST_SPIKES)):
        spikes, lower, upper = (columns[key][:, j] for key in ("spikes", "lower", "upper"))
        truth = None if run.truth is None else run.truth[:, j]
        series.append(Series(spike_name(j + 1), f"c{j}", spikes, lower, upper, truth))
    about = "The variance that each common factor explains, with its 95% interval."
    about += " Dashed lines are the true values." * (run.truth is not None)
    chart = Chart("spikes", "Spikes", about, "spikes", (), height=240, wide=True, log=True)
    yield Figure(chart, series)
    about = f"The top {k} eigenvalues' share of all variance."
    chart = Chart("absorption", "Absorption ratio", about, "spikes", (), "%")
    yield Figure(chart, [Series("ratio", "c0", columns["absorption_ratio"])])


def _venues(run: Results, feeds: Sequence[Feed]) -> Iterator[Figure]:
    if len(run.venues) < 2:
        return
    ranked = sorted(feeds, key=lambda feed: (-feed.doubted, -feed.weight))
    names = {feed.name for feed in ranked[:_MOST_VENUES]}
    shown = [venue for venue in run.venues if venue.name in names]
    some = f" These are {len(shown)} of {len(feeds):,}." * (len(shown) < len(feeds))

    def spread(venue: Venue, values: Floats, absent: float) -> Floats:
        column = np.full(len(run.times), absent)
        column[venue.rounds] = values
        return column

    spikes = [Series(v.name, f"c{i}", spread(v, v.spike, np.nan)) for i, v in enumerate(shown)]
    about = f"Sound venues move together.{some}"
    chart = Chart("venues", "Each venue's first spike", about, "spikes", (), height=190, log=True)
    yield Figure(chart, spikes)
    weights = [Series(v.name, f"c{i}", spread(v, v.weight, 0.0)) for i, v in enumerate(shown)]
    about = f"Silence or disagreement costs weight.{some}"
    chart = Chart("weights", "Each venue's weight", about, "spikes", (), "%", height=190)
    yield Figure(chart, weights, stack=True)


def pack(
    run: Results, figures: Sequence[Figure], episodes: Sequence[StressEpisode], gaps: Sequence[Gap]
) -> dict[str, Any]:
    """The figures as JSON, in which a column is a number that says where it is in `columns`."""
    columns: list[Floats] = []

    def describe(series: Series, scale: float) -> dict[str, object]:
        parts = series._asdict()
        for name, part in parts.items():
            if isinstance(part, np.ndarray):
                parts[name] = len(columns)
                columns.append(scale * part)
        return parts

    charts = []
    for chart, series, stack in figures:
        scale = 100 if chart.unit == "%" else 1
        lines = [describe(one, scale) for one in series]
        rule = None if chart.rule is None else scale * float(chart.rule)
        charts.append(chart._asdict() | {"lines": lines, "rule": rule, "stack": stack})
    with np.errstate(over="ignore"):
        bits = np.array(columns, dtype="<f4").view("<u4")
    # Rounded to three bytes a float32 keeps four digits, which is all that a chart shows.
    planes = (bits + np.uint32(0x80)).view(np.uint8).reshape(-1, 4).T[1:]
    return {
        "charts": charts,
        "round": run.spacing / 1000,
        "dated": run.dated,
        "episodes": [(one.start, one.end) for one in episodes],
        "gaps": gaps,
        "drawdowns": {kind: [*map(run.span, some)] for kind, some in run.drawdowns.items()},
        "times": _deflate((run.times / 1000).astype("<f8").tobytes()),
        "columns": _deflate(planes.tobytes()),
    }


def _deflate(raw: bytes) -> str:
    return b64encode(zlib.compress(raw, 1)).decode()
