"""Putting the report together, with its style, scripts and data inside it."""

from base64 import b64encode
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from hashlib import sha256
from importlib.resources import files
from itertools import groupby
from string import Template

import orjson

from consumers.run_folder import DESCRIPTION
from spikewatch.report import tables, verdicts
from spikewatch.report.answers import Answer, answers
from spikewatch.report.charts import Chart, pack, plan_charts
from spikewatch.report.findings import (
    find_episodes,
    find_gaps,
    judge_feeds,
    selloff_span,
    situation,
)
from spikewatch.report.markup import Html, count, facts, join, length, moment, tag
from spikewatch.report.reading import Run
from spikewatch.report.saved import as_written
from spikewatch.version import __version__

_SPANS = {"1 d": 86_400, "7 d": 7 * 86_400, "30 d": 30 * 86_400, "1 y": 365 * 86_400}


def render(run: Run, *, live: bool = False) -> str:
    """A `live` page keeps itself current from the address that served it."""
    episodes, feeds, gaps = find_episodes(run), judge_feeds(run), find_gaps(run)
    with as_written(run.saved.estimates.with_name(DESCRIPTION)):
        quality, settings = tables.quality_section(run, feeds, gaps), tables.settings_section(run)
        now = situation(run)
    with as_written(run.saved.estimates):
        said = answers(now)
    body, data = [tag("section", *map(_card, said), class_="cards", id="answers")], None
    if len(run.times):
        charts = list(plan_charts(run, feeds))
        checks = verdicts.trust(run, feeds, gaps), verdicts.certainty(run)
        body += [
            tag("section", *map(_check, checks), class_="checks", id="checks"),
            _charts(run, charts),
            tables.selloffs_section(run),
            tables.episodes_section(run, episodes),
        ]
        marks = {"episodes": [(e.start, e.end) for e in episodes], "gaps": gaps}
        marks["selloffs"] = [selloff_span(run, one) for one in run.selloffs or ()]
        data = {"round": run.saved.round / 1000, **marks, **pack(run, charts)}
    else:
        body += [_waiting(live=live), tables.selloffs_section(run)]
    body += [tables.outliers_section(run), quality, settings]
    news = f"{said[0].short} · " if live and said[0].short.startswith("Yes") else ""
    return _document(run.saved.name, news, _summary(run, live=live), body, data, live=live)


def render_without_run(name: str) -> str:
    """A live page for as long as the run's folder cannot be read."""
    return _document(name, "", [], [_waiting(live=True)], None, live=True)


def _document(
    name: str, news: str, summary: Iterable[Html], body: Iterable[Html], data: object, *, live: bool
) -> str:
    scripts = "vendor/uPlot.iife.min.js", "assets/series.js", "assets/charts.js", "assets/view.js"
    script = f"/*\n{_text('vendor/uPlot.LICENSE.txt')}*/\n" + "\n".join(
        map(_text, [*scripts, *["assets/live.js"] * live])
    )
    return Template(_text("assets/page.html")).substitute(
        name=join([name]),
        news=join([news]),
        summary=join(summary),
        pulse=tag("span", id="pulse") if live else "",
        body=join(body),
        version=__version__,
        style=_text("vendor/uPlot.min.css") + _text("assets/report.css"),
        # With no `<` in it, no name can close the element that holds the data.
        data=orjson.dumps(data).decode().replace("<", "\\u003c"),
        script=script,
        digest=b64encode(sha256(script.encode()).digest()).decode(),
        connect="'self'" if live else "'none'",
    )


def _summary(run: Run, *, live: bool) -> Iterator[Html]:
    description, step = run.saved.description, run.saved.round
    if len(run.times):
        first, last = int(run.times[0]) - step, int(run.times[-1])
        rounds = f"{count(len(run.times), 'round')} of {length(step)} from {moment(first)}"
        yield tag("strong", f"As of {moment(last)} UTC")
        yield tag("span", "the latest " * run.is_recent_part + rounds)
        yield tag("span", count(int(run.columns["assets"][-1]), run.saved.member))
    if description.get("synthetic") or run.truth is not None:
        yield tag("span", "Synthetic market", class_="badge")
    if description and not description.get("stopped") and not live:
        yield tag("span", "Still running, or cut off", class_="badge")


def _waiting(*, live: bool) -> Html:
    advice = "The first one comes when the warm-up is over. " + (
        "This page will show it."
        if live
        else "If the run is still going, write this report again later; "
        "if it has ended, give it more bars or a shorter --warmup."
    )
    return tag("section", tag("h2", "No estimates yet"), tag("p", advice), class_="panel")


def _card(answer: Answer) -> Html:
    return tag(
        "article",
        tag("h2", answer.question),
        tag("p", answer.short, class_="answer"),
        tag("p", answer.reason, class_="reason"),
        facts(answer.facts),
        tag("p", answer.limit, class_="limit"),
        class_=f"panel card {answer.tone}",
    )


def _check(verdict: verdicts.Verdict) -> Html:
    return tag(
        "article",
        tag("h2", f"{verdict.question} ", tag("span", verdict.answer, class_="state")),
        tag("p", " ".join(verdict.details), class_="about"),
        class_=f"panel {verdict.tone}",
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
    parts = [tag("div", view, tag("div", *buttons), class_="toolbar")]
    for topic, group in groupby(charts, lambda chart: chart.topic):
        parts.append(tag("div", tag("h2", topic), *map(_figure, group), class_="topic"))
    return tag("section", *parts, class_="panel charts")


def _figure(chart: Chart) -> Html:
    return tag(
        "figure",
        tag("figcaption", tag("h3", chart.title), tag("span", chart.about, class_="about")),
        tag("div", class_="plot", style=f"height: {chart.height}px"),
        tag("div", class_="legend"),
        id=chart.name,
        class_="wide" if chart.wide else "half",
    )


@cache
def _text(name: str) -> str:
    return files("spikewatch.report").joinpath(name).read_text(encoding="utf-8")
