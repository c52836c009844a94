"""The report's sections below the charts."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import isnan

from spikewatch.outliers import largest_outliers
from spikewatch.report.findings import Episode, Feed, selloff_span
from spikewatch.report.markup import (
    UNKNOWN,
    Html,
    count,
    facts,
    few,
    length,
    moment,
    number,
    percent,
    table,
    tag,
)
from spikewatch.report.reading import Run
from spikewatch.selloffs import Selloff
from stream.runtime.times import parse_time


def selloffs_section(run: Run) -> Html:
    if not run.selloffs:
        return Html()
    about = f"{count(len(run.selloffs), 'episode')}, latest first. "
    about += "Figures are taken at the deepest point."
    if len(run.times):
        about += " Choose a time to zoom the charts to it."
    if not all(selloff.worst for selloff in run.selloffs):
        about += " A private venue names no assets."
    headings = "Opened", "Level", "Fall", "Breadth", "Seen by", "Over", "Fell most"
    rows = (_selloff_row(run, selloff) for selloff in reversed(run.selloffs))
    return _section("Sell-offs", _about(about), table("selloffs", headings, rows))


def episodes_section(run: Run, episodes: Sequence[Episode]) -> Html:
    if not episodes:
        return _section("Stress episodes", _about("No round raised the alarm."))
    about = (
        "Alarms under six hours apart, or in consecutive rounds, are one episode. "
        "The latest come first. Choose one to zoom the charts to it."
    )
    if run.market is None and run.saved.is_market:
        about += " Prices are missing because no venue shared them."
    headings = "Start", "Length", "Alarms", "Peak stress", "Peak at", "Market"
    shown = len(headings) - (not run.saved.is_market)
    rows = (islice(_episode_row(episode), shown) for episode in reversed(episodes))
    return _section("Stress episodes", _about(about), table("episodes", headings[:shown], rows))


def quality_section(run: Run, feeds: Sequence[Feed], gaps: Sequence[tuple[int, int]]) -> Html:
    description = run.saved.description
    known = {}
    if len(run.times):
        assets = run.columns["assets"]
        spread = dict.fromkeys(f"{x:,.0f}" for x in (assets.min(), assets.max()))
        known[f"{run.saved.member.capitalize()}s a round"] = " to ".join(spread)
        known["Gaps with no rows"] = _gaps(gaps)
    known |= _totals(description.get("totals", {}))
    noted: dict[str, list[str]] = defaultdict(list)
    for venue, notes in description.get("notes", {}).items():
        noted["; ".join(f"{n:,} {phrase}" for phrase, n in notes.items() if n)].append(venue)
    known |= {f"Notes on {few(venues)}": said for said, venues in noted.items() if said}
    headings = "Venue", "At the end", "Rounds", "Missed", "Disagreed", "Mean rows", "Mean weight"
    venues = [table("feeds", headings, map(_feed_row, feeds))] if feeds else []
    return _section("Data quality", *venues, facts(known)) if known else Html()


def outliers_section(run: Run) -> Html:
    folder, levels = run.saved.estimates.parent, not run.saved.is_market
    outliers, largest = largest_outliers(folder, 20, run.tail, levels=levels)
    about = f"{count(outliers, 'move')} of one {run.saved.member} alone, left out. "
    about += "The largest come first."
    listed = tag("ul", *(tag("li", line) for line in largest))
    return _section("Outliers", _about(about), listed) if outliers else Html()


def settings_section(run: Run) -> Html:
    description = run.saved.description
    settings = dict(description.get("settings", {}))
    if split := description.get("split"):
        settings["split"] = split
    flags = [tag("span", tag("small", f"{name} "), str(value)) for name, value in settings.items()]
    served: dict[str, list[str]] = defaultdict(list)
    for venue, source in description.get("sources", {}).items():
        served[str(source)].append(venue)
    sources = {f"Source of {few(venues)}": source for source, venues in served.items()}
    body = [tag("p", *flags, class_="chips"), facts(sources)]
    if changes := description.get("changes"):
        headings = "From the round of", "Venue", "Setting", "Was", "Is"
        body.append(table("changes", headings, map(_change_row, changes)))
    return _section("Settings", *body) if flags or sources else Html()


def _change_row(change: Mapping[str, str]) -> Iterator[str]:
    yield moment(parse_time(change["round"])) if change["round"] else "the start"
    yield change["venue"] or "all"
    yield from (change[key] for key in ("setting", "old", "new"))


def _selloff_row(run: Run, selloff: Selloff) -> Iterator[str]:
    start, end = selloff_span(run, selloff)
    span = {"data_from": start // 1000, "data_to": end // 1000}
    opened = moment(selloff.opened)
    yield tag("button", opened, type="button", **span) if len(run.times) else opened
    yield tag(
        "span", selloff.level, class_=f"state {'bad' if selloff.level == 'critical' else 'warn'}"
    )
    yield tag("strong", selloff.depth)
    yield f"{selloff.breadth:.0%}"
    names = few(selloff.venues)
    seen = f"{len(selloff.venues):,} of {selloff.trading:,} venues"
    yield tag("span", seen, title=names) if selloff.trading > 1 else names
    yield "still open" if selloff.ended is None else moment(selloff.ended)[5:]
    worst = [tag("span", name, tag("small", f" {_move(x)}")) for name, x in selloff.worst.items()]
    yield tag("span", *worst, class_="chips") if worst else UNKNOWN


def _move(change: float) -> str:
    return UNKNOWN if isnan(change) else f"{change:+.1%}".replace("-", "−")


def _episode_row(episode: Episode) -> Iterator[str]:
    span = {"data_from": episode.start // 1000, "data_to": episode.end // 1000}
    yield tag("button", moment(episode.start), type="button", **span)
    yield length(episode.end - episode.start)
    yield f"{episode.alarms:,}"
    yield tag("strong", f"{number(episode.stress)}×")
    yield moment(episode.peak)[5:]
    yield _move(episode.move)


def _feed_row(feed: Feed) -> Iterator[str]:
    state = "silent" if feed.silent else "diverging" if feed.diverging else "reporting"
    tone = "good" if state == "reporting" else "warn"
    if feed.retired:
        state, tone = "retired", "unknown"
    yield feed.name
    yield tag("span", state, class_=f"state {tone}")
    yield from (f"{amount:,}" for amount in (feed.rounds, feed.missed, feed.doubted))
    yield f"{feed.rows:,.1f}"
    yield percent(feed.weight)


def _gaps(gaps: Sequence[tuple[int, int]]) -> str:
    if not gaps:
        return "none"
    start, end = max(gaps, key=lambda gap: gap[1] - gap[0])
    return f"{len(gaps):,}; the longest is {length(end - start)} from {moment(start)}"


def _totals(totals: Mapping[str, int]) -> dict[str, str]:
    if not totals:
        return {}
    left_out = (
        count(totals.get("late", 0), "late report"),
        count(totals.get("duplicates", 0), "duplicate"),
        count(totals.get("dead_letters", 0), "bad message"),
    )
    sent, whole = (number(totals.get(f"{key}_bytes", 0) / 1e6) for key in ("fusion", "covariance"))
    return {
        "Left out of fusion": ", ".join(left_out),
        "Sent to fusion": f"{sent} MB; covariances would have taken {whole} MB",
    }


def _about(text: str) -> Html:
    return tag("p", text, class_="about")


def _section(title: str, *body: str) -> Html:
    return tag("section", tag("h2", title), *body, class_="panel")
