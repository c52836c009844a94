"""A run's results, held in memory."""

import html
import os
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from consumers.assets_file import covariance
from consumers.wording.figures import count, when
from spikewatch.api.tables import data_frame, flat, pandas
from spikewatch.results.folder import Folder
from spikewatch.results.notes import notes
from spikewatch.results.reading import Results
from spikewatch.wiring.logs import printable
from stream.runtime.errors import DataError, SettingsError

if TYPE_CHECKING:
    from pandas import DataFrame

_ESTIMATES = {"time": "time", "stress": "float64", "alarm": "bool", "breach": "boolean"}
_BOOK = {"book_breach": "boolean", "book_over_limit": "boolean", "book_since": "time"}
_VENUES = {"time": "time", "venue": "str", "n": "int64"}
_EVENTS = {
    "time": "time",
    **dict.fromkeys(("type", "level", "venues", "worst", "venue", "symbol"), "object"),
    **dict.fromkeys(("episode", "of"), "Int64"),
    **dict.fromkeys(("fall", "breadth", "return"), "float64"),
    "since": "time",
}
_ASSETS = {
    **dict.fromkeys(("venue", "symbol"), "str"),
    **dict.fromkeys(
        ("volatility", "beta", "marginal_expected_shortfall", "delta_covar"), "float64"
    ),
}


class Run:
    """What `replay` and `read_run` return. A notebook shows it as its report."""

    def __init__(self, folder: Path) -> None:
        files = Folder(folder)
        self._estimates, self._events = list(files.estimates()), list(files.events())
        self._results = Results(files, self._estimates, self._events)
        self.name = files.name
        self.settings = files.description.settings
        """The settings that decided the numbers, spelt as on the command line."""
        self.notes = files.description.notes
        """For each venue, what was skipped, mended or guessed, and how often."""
        self.asset_notes = files.description.assets_noted
        """The same by asset: for each venue and note, how often for each symbol."""

    @cached_property
    def report(self) -> str:
        """The report, as one page of HTML."""
        from spikewatch.report.page import render

        return render(self._results)

    @cached_property
    def estimates(self) -> "DataFrame":
        """A row for each round, indexed by its end. A key with k values is k numbered columns.

        With daily or longer bars, `date` is the date of the round's last bar.
        """
        types = _ESTIMATES | {key: _BOOK[key] for key in _BOOK if key in self._results.latest}
        frame = data_frame(map(flat, self._estimates), types)
        # An index of the same name would make `groupby("time")` and merges ambiguous.
        return frame.set_index("time", drop=False).rename_axis(None)

    @cached_property
    def venues(self) -> "DataFrame":
        """A row for each venue in each round: its rows `n`, its own spikes and their weights."""
        rows = (
            {key: record[key] for key in ("time", "date") if key in record}
            | {"venue": venue, **flat(part)}
            for record in self._estimates
            for venue, part in record["venues"].items()
        )
        return data_frame(rows, _VENUES)

    @cached_property
    def events(self) -> "DataFrame":
        """A row for each outlier, and each change in a sell-off, a slide or the book's limit."""
        return data_frame(self._events, _EVENTS)

    @cached_property
    def selloffs(self) -> "DataFrame":
        """A row for each sell-off, with its figures at its deepest point."""
        return self._drawdowns("selloff")

    @cached_property
    def slides(self) -> "DataFrame":
        """A row for each slide, with its figures at its deepest point."""
        return self._drawdowns("slide")

    @cached_property
    def assets(self) -> "DataFrame":
        """A row for each asset as the run ends, by symbol; of several venues, by venue too."""
        frame = data_frame(self._results.assets, _ASSETS)
        return frame.set_index(["venue", "symbol"] if frame["venue"].nunique() > 1 else "symbol")

    @cached_property
    def covariance(self) -> "DataFrame":
        """The forecast covariance of the assets' log returns over the next horizon."""
        return self.covariance_of(None)

    def covariance_of(self, venue: str | None) -> "DataFrame":
        """`covariance` for one venue of several. Assets too new for a forecast are left out."""
        known = [asset for asset in self._results.assets if asset["volatility"] is not None]
        venues = list(dict.fromkeys(asset["venue"] for asset in known))
        if not venues:
            raise DataError(
                f"run {self.name} has no covariance: it is too short, was written before release "
                "0.3.0, or is of levels, split or private"
            )
        if venue not in venues and (venue or len(venues) > 1):
            raise SettingsError(
                f"each venue has its own covariance; call run.covariance_of with one of {venues}"
            )
        assets = [asset for asset in known if asset["venue"] == (venue or venues[0])]
        symbols = [asset["symbol"] for asset in assets]
        return pandas().DataFrame(covariance(assets), index=symbols, columns=symbols)

    def _drawdowns(self, kind: str) -> "DataFrame":
        types = dict.fromkeys(
            ("opened", "ended", "peak"), "date" if self._results.dated else "time"
        )
        types |= {"level": "str", "fall": "float64", "breadth": "float64", "book_return": "float64"}
        types |= {"worst": "object", "venues": "object"}
        rows = map(asdict, self._results.drawdowns.get(kind, ()))
        return data_frame(rows, types)[list(types)]

    def __repr__(self) -> str:
        records = self._estimates
        span = f", {when(records[0], zone='')} to {when(records[-1])}" if records else ""
        events = count(len(self._events), "event")
        lines = [f"Run {self.name}: {count(len(records), 'round')}{span}; {events}"]
        for label, said in notes(self._results.folder.description).items():
            lines += [f"  {label:<8} {line}" for line in said]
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
