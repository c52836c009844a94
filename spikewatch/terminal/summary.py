"""The closing summary, read from the run's folder so that a resumed run is summed up whole."""

import shlex
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from consumers.run_folder import ASSETS, ESTIMATES, EVENTS, REPORT
from consumers.wording.answers import answers
from consumers.wording.events import DRAWDOWNS, Drawdown, book_result, fallers
from consumers.wording.figures import count, length, number, size, when
from spikewatch.results.findings import find_episodes, situation
from spikewatch.results.notes import notes
from spikewatch.results.reading import Results, read_results
from spikewatch.terminal.figures import explanation, signals, spike_rows
from spikewatch.wiring.logs import printable
from stream.runtime.settings import Model, Windows
from stream.runtime.times import format_duration

_LISTED = 5
_NAMED_VENUES = 6
_FILES = {"Events": EVENTS, "Estimates": ESTIMATES, "Assets": ASSETS, "Report": REPORT}


def print_summary(folder: Path, *, cut_short: bool) -> None:
    run = read_results(folder)
    paragraphs = [lines for part in _paragraphs(run) if (lines := list(part))]
    if cut_short:
        flags = shlex.join(["--run", run.folder.name, "--out", str(folder)])
        paragraphs.append([f"Stopped early. To go on, run the same command with {flags}"])
    print("\n\n".join("\n".join(map(printable, lines)) for lines in paragraphs))


def _paragraphs(run: Results) -> Iterator[Iterable[str]]:
    drawdowns = [_drawdowns(DRAWDOWNS[kind], some) for kind, some in run.drawdowns.items() if some]
    if not run.latest:
        yield from (*drawdowns, ["No estimates yet."])
        return
    if run.folder.description.synthetic:
        yield ["This market is synthetic: none of these numbers is about a real one."]
    yield _answers(run)
    yield from drawdowns
    if absent := [f"{DRAWDOWNS[kind]}s" for kind, some in run.drawdowns.items() if not some]:
        yield [f"No {' or '.join(absent)}."]
    yield from (_overview(run), _spikes(run), _most_stressed(run), _outliers(run), _files(run))


def _answers(run: Results) -> Iterator[str]:
    yield f"As of {when(run.latest)}"
    for answer in answers(situation(run)).values():
        yield f"{answer.question}  {answer.short}"
        yield from explanation(answer)


def _drawdowns(name: str, found: Sequence[Drawdown]) -> Iterator[str]:
    deepest = sorted(found, key=lambda one: -one.fall)[:_LISTED]
    listed = [one for one in found if one in deepest or one.ended is None]
    heading, graded = f"{name.capitalize()}s: {len(found):,}", name == DRAWDOWNS["selloff"]
    if graded:
        heading += f", {sum(one.level == 'critical' for one in found) or 'none'} critical"
    if len(listed) < len(found):
        heading += f". The {_LISTED} deepest" + ", and the open one" * (len(listed) > _LISTED)
    yield heading
    for one in listed:
        line = f"  {one.moment(one.opened)}   {f'{one.level:<10}' * graded}"
        line += f"down {one.depth}, {one.spread}"
        if one.book_return is not None:
            line += f", the book {book_result(one.book_return)}"
        yield line + ", still open" * (one.ended is None) + ", then unwatched" * bool(one.unwatched)
        if one.worst:
            yield f"    {fallers(one.worst)}"


def _overview(run: Results) -> Iterator[str]:
    folder, totals, last = run.folder, run.folder.description.totals, run.latest
    rounds = f"{run.moment(run.times[0])} to {when(last)}"
    each = format_duration(folder.round) if run.spacing == folder.round else length(run.spacing)
    most, names = int(run.columns["assets"].max()), [venue.name for venue in run.venues]
    assets = f"{last['assets']:,} in the last round" + f", {most:,} at most" * (
        most > last["assets"]
    )
    venues = ", ".join(names) if len(names) <= _NAMED_VENUES else f"{names[0]} to {names[-1]}"
    episodes = find_episodes(run)
    alarms = count(sum(episode.alarms for episode in episodes), "round")
    facts = {
        "Rounds": [f"{len(run.times):,} of {each}, {rounds}"],
        f"{folder.member.capitalize()}s": [assets],
        "Venues": [f"{len(names):,}: {venues}"],
        "Alarms": [f"{alarms} of stress in {count(len(episodes), 'episode')}"],
    }
    usual = Model().describe((*Windows._fields, "horizon"))
    if unusual := [f"{k} {v}" for k, v in run.settings.items() if usual.get(k, v) != v]:
        facts["Windows"] = [", ".join(unusual)]
    if passed := sum(event.passed for event in run.limit_events):
        facts["Limit"] = [f"passed {count(passed, 'time')}"]
    if sent := totals.get("fusion_bytes"):
        shipped = totals["covariance_bytes"]
        saving = f" ({number(shipped / sent)} times as much)" * (shipped > sent)
        facts["Fusion"] = [f"{size(sent)} of reports; covariances would be {size(shipped)}{saving}"]
    facts |= notes(folder.description)
    facts.setdefault("Skipped", ["nothing"])
    for label, lines in facts.items():
        for line in lines:
            text = f"{label:<8} {line}"
            if label == "Left out":  # it names every asset
                yield from textwrap.wrap(
                    text, 100, subsequent_indent=" " * 9, break_on_hyphens=False
                )
            else:
                yield text


def _spikes(run: Results) -> Iterator[str]:
    method = run.folder.description.settings.get("method", "robust")
    yield f"Latest spikes ({method} method, 95% intervals)"
    for name, spike, interval, remark in spike_rows(run.latest):
        yield f"  {name:<4}{spike:>8}   {interval:<18}{remark}".rstrip()
    yield f"  {signals(run.latest)}"


def _most_stressed(run: Results) -> Iterator[str]:
    stress = run.columns["stress"]
    if worst := [i for i in np.argsort(-stress)[:_LISTED] if not np.isnan(stress[i])]:
        yield "Most stressed rounds"
    for i in worst:
        spike, alarm = number(run.columns["instant"][i, 0]), "alarm" * int(run.columns["alarm"][i])
        figures = f"stress {number(stress[i]):<7}λ₁ {spike:<9}{alarm}"
        yield f"  {run.moment(run.times[i])}   {figures}".rstrip()


def _outliers(run: Results) -> Iterator[str]:
    if outliers := run.outliers:
        alone = f"each one {run.folder.member} alone and left out"
        yield f"Outliers: {len(outliers):,}, {alone}. The largest"
        yield from (f"  {one.when}   {one.what}" for one in outliers[:_LISTED])


def _files(run: Results) -> Iterator[str]:
    for label, name in _FILES.items():
        if (path := run.folder.path / name).exists() and path.stat().st_size:
            yield f"{label:<11}{path}"
