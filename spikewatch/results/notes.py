"""How a run's input was understood, and all that was left out of it, as labelled lines."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping

from consumers.wording.figures import count
from spikewatch.results.folder import Description

_MOST_NAMED = 10
_DROPPED = {
    "late": "late reports",
    "duplicates": "repeated reports",
    "dead_letters": "bad messages, which are on the dead-letter topic",
}


def notes(description: Description) -> dict[str, list[str]]:
    """Only labels that have lines are there."""
    lines: dict[str, list[str]] = defaultdict(list)
    for label, line in (*_files(description), *_skipped(description)):
        lines[label].append(line)
    return dict(lines)


def _files(description: Description) -> Iterator[tuple[str, str]]:
    for venue, read in description.files.items():
        where = f"{venue}: " * (len(description.files) > 1)
        for form, files in read.get("columns", {}).items():
            yield "Columns", f"{where}{form} ({count(files, 'file')})"
        for reason, symbols in read.get("left_out", {}).items():
            yield "Left out", f"{where}{', '.join(symbols)} ({reason})"
        for reason, by_symbol in read.get("gaps", {}).items():
            yield "Gaps", f"{where}{reason}: {_each(by_symbol)}"


def _skipped(description: Description) -> Iterator[tuple[str, str]]:
    by_phrase: dict[str, Counter[str]] = defaultdict(Counter)
    for venue, phrases in description.notes.items():
        for phrase, times in phrases.items():
            by_phrase[phrase][venue] = times
    several = max(len(description.sources), len(description.notes)) > 1
    for phrase, venues in by_phrase.items():
        yield "Skipped", f"{venues.total():,} {phrase}" + f" ({_each(venues)})" * several
    for venue, noted in description.assets_noted.items():
        for phrase, by_symbol in noted.items():
            yield "Skipped", f"{venue}: " * several + f"{phrase}: {_each(by_symbol)}"
    for key, phrase in _DROPPED.items():
        if times := description.totals.get(key, 0):
            yield "Skipped", f"{times:,} {phrase}"


def _each(counts: Mapping[str, int]) -> str:
    named = [f"{name} {times:,}" for name, times in Counter(counts).most_common(_MOST_NAMED)]
    more = len(counts) - len(named)
    return ", ".join(named) + f" and {more:,} more" * (more > 0)
