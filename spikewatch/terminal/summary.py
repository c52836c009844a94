"""The closing summary, read from the run's folder so that a resumed run is summed up whole."""

import heapq
import shlex
import textwrap
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from consumers.run_folder import ESTIMATES, EVENTS, REPORT, read_description, read_lines
from spikewatch.episodes import episodes
from spikewatch.outliers import largest_outliers
from spikewatch.report.answers import Situation, answers
from spikewatch.report.saved import Saved
from spikewatch.selloffs import read_selloffs
from spikewatch.terminal.answers import answer_lines
from spikewatch.terminal.figures import Record, moment, number, signals, size, spike_rows
from spikewatch.terminal.selloffs import selloff_lines
from spikewatch.wiring.logs import printable
from stream.runtime.times import parse_duration

_WORST = 5
_NAMED_VENUES = 6
_DROPPED = {
    "late": "late reports",
    "duplicates": "repeated reports",
    "dead_letters": "bad messages, which are on the dead-letter topic",
}


@dataclass(slots=True)
class _Tally:
    first: Record
    last: Record
    rounds: int = 0
    assets: int = 0
    forecasts: int = 0
    breaches: int = 0
    venues: set[str] = field(default_factory=set)
    worst: list[tuple[float, str, Record]] = field(default_factory=list)

    def add(self, record: Record) -> Record:
        self.last, self.rounds = record, self.rounds + 1
        self.assets = max(self.assets, record["assets"])
        self.forecasts += record.get("breach") is not None
        self.breaches += bool(record.get("breach"))
        self.venues.update(record["venues"])
        if record["stress"] is not None:
            keep = heapq.heappush if len(self.worst) < _WORST else heapq.heappushpop
            keep(self.worst, (record["stress"], record["time"], record))
        return record


def print_summary(folder: Path, *, cut_short: bool) -> None:
    description = read_description(folder)
    lines = list(_summary(folder, description))
    if cut_short:
        flags = shlex.join(["--run", description["run"], "--out", str(folder)])
        lines += ["", f"Stopped early. To go on, run the same command with {flags}"]
    print("\n".join(map(printable, lines)))


def _summary(folder: Path, description: Mapping[str, Any]) -> Iterator[str]:
    selloffs = read_selloffs(folder)
    if (first := next(read_lines(folder / ESTIMATES), None)) is None:
        if selloffs:
            yield from selloff_lines(selloffs)
        yield "No estimates yet."
        return
    tally = _Tally(first, first)
    settings, totals = description["settings"], description.get("totals", {})
    records = map(tally.add, read_lines(folder / ESTIMATES))
    found, last = episodes(records, parse_duration(settings["round"])), tally.last

    if description.get("synthetic"):
        yield "This market is synthetic: none of these numbers is about a real one."
        yield ""
    saved = Saved.open(folder)
    now = Situation(
        latest=last,
        selloffs=selloffs,
        is_market=saved.is_market,
        threshold=saved.threshold,
        horizon=saved.horizon,
        forecasts=tally.forecasts,
        breaches=tally.breaches,
    )
    yield f"As of {moment(last)} UTC"
    yield from answer_lines(answers(now))
    yield ""
    if saved.is_market:
        yield from selloff_lines(selloffs)
        yield ""
    names = sorted(tally.venues)
    venues = ", ".join(names) if len(names) <= _NAMED_VENUES else f"{names[0]} to {names[-1]}"
    yield f"Rounds   {tally.rounds:,} of {settings['round']}, {moment(first)} to {moment(last)} UTC"
    most = f", {tally.assets:,} at most" if tally.assets > last["assets"] else ""
    yield f"{saved.member.capitalize() + 's':<9}{last['assets']:,} in the last round{most}"
    yield f"Venues   {len(names):,}: {venues}"
    alarms = sum(episode.alarms for episode in found)
    yield f"Alarms   {_count(alarms, 'round')} of stress in {_count(len(found), 'episode')}"
    if sent := totals.get("fusion_bytes"):
        shipped = totals["covariance_bytes"]
        saving = f" ({number(shipped / sent)} times as much)" if shipped > sent else ""
        yield f"Fusion   {size(sent)} of reports; covariances would be {size(shipped)}{saving}"
    yield from _files(description.get("files", {}))
    for place, line in enumerate(list(_skipped(description)) or ["nothing"]):
        yield f"{'' if place else 'Skipped':<9}{line}"

    yield ""
    yield f"Latest spikes ({settings['method']} method, 95% intervals)"
    for name, spike, interval, remark in spike_rows(last):
        yield f"  {name:<4}{spike:>8}   {interval:<18}{remark}".rstrip()
    yield f"  {signals(last)}"

    if tally.worst:
        yield ""
        yield "Most stressed rounds"
    for stress, _, record in sorted(tally.worst, reverse=True):
        spike, alarm = number(record["instant"][0]), "alarm" if record["alarm"] else ""
        yield f"  {moment(record)}   stress {number(stress):<7}λ₁ {spike:<9}{alarm}".rstrip()

    outliers, largest = largest_outliers(folder, _WORST, levels=not saved.is_market)
    if outliers:
        yield ""
        yield f"Outliers: {outliers:,}, each one {saved.member} alone and left out. The largest"
        yield from (f"  {line}" for line in largest)

    yield ""
    if selloffs:
        yield f"Sell-offs  {folder / EVENTS}"
    yield f"Estimates  {folder / ESTIMATES}"
    if (folder / REPORT).exists():
        yield f"Report     {folder / REPORT}"


def _files(venues: Mapping[str, Any]) -> Iterator[str]:
    """Which column was taken for what, and every asset that took no part."""
    for venue, read in venues.items():
        where = f"{venue}: " if len(venues) > 1 else ""
        for taken, count in read["columns"].items():
            yield f"Columns  {where}{taken} ({_count(count, 'file')})"
        for reason, names in read["left_out"].items():
            text = f"Left out {where}{', '.join(names)} ({reason})"
            yield from textwrap.wrap(text, 100, subsequent_indent=" " * 9, break_on_hyphens=False)


def _skipped(description: Mapping[str, Any]) -> Iterator[str]:
    notes: Mapping[str, Mapping[str, int]] = description.get("notes", {})
    where: dict[str, Counter[str]] = {}
    for venue, phrases in notes.items():
        for phrase, count in phrases.items():
            where.setdefault(phrase, Counter())[venue] = count
    for phrase, venues in where.items():
        each = ", ".join(f"{venue} {count:,}" for venue, count in venues.items())
        named = len(description.get("sources", ())) > 1 and len(venues) <= _NAMED_VENUES
        yield f"{venues.total():,} {phrase}" + (f" ({each})" if named else "")
    for name, phrase in _DROPPED.items():
        if count := description.get("totals", {}).get(name, 0):
            yield f"{count:,} {phrase}"


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
