"""Putting the report together, with its style, scripts and data inside it."""

from base64 import b64encode
from collections.abc import Iterator, Sequence
from hashlib import sha256
from importlib.resources import files
from string import Template

import orjson

from consumers.run_folder import DESCRIPTION
from spikewatch import __version__
from spikewatch.report import tables, verdicts
from spikewatch.report.charts import Chart, pack, plan_charts
from spikewatch.report.findings import find_episodes, find_gaps, judge_feeds, selloff_span
from spikewatch.report.markup import Html, count, join, length, moment, tag
from spikewatch.report.reading import Run
from spikewatch.report.saved import as_written

_SPANS = {"1 d": 86_400, "7 d": 7 * 86_400, "30 d": 30 * 86_400}


def render(run: Run) -> str:
    episodes, feeds, gaps = find_episodes(run), judge_feeds(run), find_gaps(run)
    with as_written(run.saved.estimates.with_name(DESCRIPTION)):
        below = [tables.quality_section(run, feeds, gaps), tables.settings_section(run)]
    below.insert(1, tables.outliers_section(run))
    body, data, script = [tables.selloffs_section(run), _waiting()], b"null", ""
    if len(run.times):
        answers = (
            verdicts.selloff(run),
            verdicts.market(run, episodes),
            verdicts.certainty(run),
            verdicts.trust(run, feeds, gaps),
        )
        charts = list(plan_charts(run, feeds))
        body = [
            tag("section", *map(_card, answers), class_="cards"),
            tables.selloffs_section(run),
            _charts(run, charts),
            tables.episodes_section(run, episodes),
        ]
        marks = {"episodes": [(e.start, e.end) for e in episodes], "gaps": gaps}
        marks["selloffs"] = [selloff_span(run, one) for one in run.selloffs or ()]
        data = orjson.dumps({"round": run.saved.round / 1000, **marks, **pack(run, charts)})
        script = f"/*\n{_text('vendor/uPlot.LICENSE.txt')}*/\n" + "\n".join(
            map(_text, ("vendor/uPlot.iife.min.js", "assets/series.js", "assets/charts.js"))
        )
    return Template(_text("assets/page.html")).substitute(
        name=join([run.saved.name]),
        summary=join(_summary(run)),
        body=join([*body, *below]),
        version=__version__,
        style=_text("vendor/uPlot.min.css") + _text("assets/report.css"),
        # With no `<` in it, no name can close the element that holds the data.
        data=data.decode().replace("<", "\\u003c"),
        script=script,
        digest=b64encode(sha256(script.encode()).digest()).decode(),
    )


def _summary(run: Run) -> Iterator[Html]:
    description, step = run.saved.description, run.saved.round
    if len(run.times):
        first, last = int(run.times[0]) - step, int(run.times[-1])
        yield tag("span", f"{moment(first)} to {moment(last)} UTC")
        yield tag("span", f"{count(len(run.times), 'round')} of {length(step)}")
        yield tag("span", count(int(run.columns["assets"][-1]), "asset"))
    if description.get("synthetic") or run.truth is not None:
        yield tag("span", "Synthetic market", class_="badge")
    if description and not description.get("stopped"):
        yield tag("span", "Still running, or cut off", class_="badge")


def _waiting() -> Html:
    advice = (
        "The first one comes when the warm-up is over. If the run is still going, write this "
        "report again later; if it has ended, give it more bars or a shorter --warmup."
    )
    return tag("section", tag("h2", "No estimates yet"), tag("p", advice), class_="panel")


def _card(verdict: verdicts.Verdict) -> Html:
    return tag(
        "article",
        tag("h2", verdict.question),
        tag("p", verdict.answer, class_="answer"),
        *(tag("p", detail) for detail in verdict.details),
        class_=f"panel card {verdict.tone}",
    )


def _charts(run: Run, charts: Sequence[Chart]) -> Html:
    whole = (run.times[-1] - run.times[0]) / 1000
    buttons = [
        tag("button", label, type="button", data_span=span)
        for label, span in _SPANS.items()
        if 4 * run.saved.round / 1000 <= span < whole
    ]
    buttons.append(tag("button", "All", type="button", id="all"))
    for label, name, way in (("‹", "Earlier", -1), ("›", "Later", 1)):
        buttons.append(tag("button", label, type="button", aria_label=name, data_pan=way))
    view = tag("p", "The charts need JavaScript.", id="view")
    toolbar = tag("div", view, tag("div", *buttons), class_="toolbar")
    return tag("section", toolbar, *map(_figure, charts), class_="panel charts")


def _figure(chart: Chart) -> Html:
    return tag(
        "figure",
        tag("figcaption", tag("h2", chart.title), tag("span", chart.about, class_="about")),
        tag("div", class_="plot", style=f"height: {chart.height}px"),
        tag("div", class_="legend"),
        id=chart.name,
        class_="wide" if chart.wide else "half",
    )


def _text(name: str) -> str:
    return files("spikewatch.report").joinpath(name).read_text(encoding="utf-8")
