"""Filling the report's templates. They escape every value, and hold its style, scripts and data."""

from base64 import b64encode
from collections import defaultdict
from functools import cache
from hashlib import sha256
from importlib.resources import files
from math import isnan

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from consumers.run_folder import ESTIMATES
from consumers.wording import figures
from consumers.wording.answers import answers
from spikewatch.report import checks
from spikewatch.report.charts import pack, plan_figures
from spikewatch.results.findings import find_episodes, find_gaps, judge_feeds, situation
from spikewatch.results.folder import as_written
from spikewatch.results.notes import notes
from spikewatch.results.reading import Results
from spikewatch.version import __version__
from stream.runtime.health import RunHealth

_SCRIPTS = (
    "vendor/uPlot.iife.min.js",
    *(f"assets/{name}.js" for name in ("series", "charts", "tables", "view")),
)


def render(run: Results, *, live: bool = False, health: RunHealth | None = None) -> str:
    """A `live` page keeps itself current from the address that served it."""
    episodes, feeds, gaps = find_episodes(run), judge_feeds(run, health), find_gaps(run)
    drawdowns = [one for some in run.drawdowns.values() for one in some]
    sources = defaultdict(list)
    for venue, source in run.folder.description.sources.items():
        sources[source].append(venue)
    with as_written(run.folder.path / ESTIMATES):
        said = answers(situation(run))
    charts = plan_figures(run, feeds) if run.latest else []
    return _template("run.html").render(
        _frame(run.folder.name, live=live),
        run=run,
        folder=run.folder,
        description=run.folder.description,
        answers=said,
        checks=[checks.trust(run, feeds, gaps), checks.certainty(run)] if run.latest else [],
        charts=[figure.chart for figure in charts],
        data=pack(run, charts, episodes, gaps) if run.latest else None,
        drawdowns=sorted(drawdowns, key=lambda one: one.opened),
        episodes=episodes,
        feeds=feeds,
        gaps=gaps,
        notes=notes(run.folder.description),
        sources=sources,
    )


def render_without_run(name: str) -> str:
    """A live page for as long as the run's folder cannot be read."""
    return _template("page.html").render(_frame(name, live=True), data=None)


def _frame(name: str, *, live: bool) -> dict[str, object]:
    scripts = map(_text, [*_SCRIPTS, *["assets/live.js"] * live])
    script = f"/*\n{_text('vendor/uPlot.LICENSE.txt')}*/\n" + "\n".join(scripts)
    return {
        "name": name,
        "live": live,
        "version": __version__,
        "style": _text("vendor/uPlot.min.css") + _text("assets/report.css"),
        "script": script,
        "digest": b64encode(sha256(script.encode()).digest()).decode(),
    }


def _signed(value: float | None, form: str = "+.1%") -> str:
    unknown = value is None or isnan(value)
    return figures.UNKNOWN if unknown else format(value, form).replace("-", "−")


def _template(name: str) -> Template:
    return _environment().get_template(name)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("spikewatch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    words = ("amount", "few", "number", "percent", "period", "size", "when")
    environment.filters |= {name: getattr(figures, name) for name in words}
    environment.filters |= {
        "counted": figures.count,
        "duration": figures.length,
        "figure": _signed,
    }
    return environment


@cache
def _text(name: str) -> str:
    return files("spikewatch.report").joinpath(name).read_text(encoding="utf-8")
