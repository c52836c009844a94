"""A run's results, held in memory."""

import html
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.run_folder import EVENTS, read_lines
from spikewatch.api.tables import data_frame, flat
from spikewatch.report import reading
from spikewatch.report.page import render
from spikewatch.report.saved import Saved, as_written
from spikewatch.wiring.logs import printable

if TYPE_CHECKING:
    from pandas import DataFrame

_ESTIMATES = {"time": "time", "stress": "float64", "alarm": "bool", "breach": "boolean"}
_VENUES = {"time": "time", "venue": "str", "n": "int64"}
_EVENTS = {
    "time": "time",
    **dict.fromkeys(("type", "level", "venues", "worst", "venue", "symbol"), "object"),
    **dict.fromkeys(("episode", "of"), "Int64"),
    **dict.fromkeys(("fall", "breadth", "return"), "float64"),
    "since": "time",
}


class Run:
    """What `replay` and `read_run` return. A notebook shows it as its report."""

    def __init__(self, folder: Path) -> None:
        saved = Saved.open(folder)
        self.report: str = render(reading.read_run(folder))
        """The report, as one page of HTML."""
        self.name = saved.name
        self.settings: dict[str, str] = saved.description.get("settings", {})
        """The settings that decided the numbers, spelt as on the command line."""
        self.notes: dict[str, dict[str, int]] = saved.description.get("notes", {})
        """For each venue, what was skipped, mended or guessed, and how often."""
        self._records = list(read_lines(saved.estimates))
        self._events = list(read_lines(folder / EVENTS)) if (folder / EVENTS).exists() else []
        self._path = saved.estimates

    @cached_property
    def estimates(self) -> "DataFrame":
        """A row for each round, indexed by its end. A key with k values is k numbered columns."""
        with as_written(self._path):
            frame = data_frame(map(flat, self._records), _ESTIMATES)
        # An index of the same name would make `groupby("time")` and merges ambiguous.
        return frame.set_index("time", drop=False).rename_axis(None)

    @cached_property
    def venues(self) -> "DataFrame":
        """A row for each venue in each round: its rows `n`, its own spikes and their weights."""
        rows = (
            {"time": record["time"], "venue": venue, **flat(part)}
            for record in self._records
            for venue, part in record["venues"].items()
        )
        with as_written(self._path):
            return data_frame(rows, _VENUES)

    @cached_property
    def events(self) -> "DataFrame":
        """A row for each outlier, and for each change in a sell-off's level."""
        with as_written(self._path.with_name(EVENTS)):
            return data_frame(self._events, _EVENTS)

    def __repr__(self) -> str:
        records = self._records
        span = f", {records[0]['time']} to {records[-1]['time']}" if records else ""
        lines = [f"Run {self.name}: rounds {len(records):,}{span}; events {len(self._events):,}"]
        for venue, notes in self.notes.items():
            lines += [f"  {venue}: {count:,} {phrase}" for phrase, count in notes.items()]
        return "\n".join(map(printable, lines))

    def _repr_html_(self) -> str:
        """A sandboxed frame keeps the page's styles and scripts apart from the notebook's."""
        return (
            f'<iframe title="Spikewatch report" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 900px; border: 0" srcdoc="{html.escape(self.report)}">'
            "</iframe>"
        )


def read_run(folder: str | os.PathLike[str]) -> Run:
    """Read a run's folder, as far as it has been written. Nothing in it is changed.

    Raises `SettingsError` if it holds no run, and `DataError` if its files are damaged.
    """
    return Run(Path(folder).expanduser())
