"""Opening a run's folder to read it, whether or not the run has stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

import msgspec

from consumers.run_folder import DESCRIPTION, ESTIMATES, EVENTS, read_description, read_lines
from stream.runtime.changes import Change
from stream.runtime.errors import DataError, SettingsError, SpikewatchError
from stream.runtime.settings import Model
from stream.runtime.times import format_duration, parse_duration
from stream.wire.estimates import decode_estimate


class Files(TypedDict, total=False):
    """How one venue's files were read."""

    columns: dict[str, int]
    left_out: dict[str, list[str]]
    gaps: dict[str, dict[str, int]]


class Description(msgspec.Struct):
    """What is read of `run.json`."""

    run: str | None = None
    settings: dict[str, str] = {}
    settings_by_venue: dict[str, dict[str, str]] = {}
    totals: dict[str, int] = {}
    changes: list[Change] = []
    split: int | None = None
    synthetic: bool = False
    stopped: bool = True
    sources: dict[str, str] = {}
    files: dict[str, Files] = {}
    notes: dict[str, dict[str, int]] = {}
    assets_noted: dict[str, dict[str, dict[str, int]]] = {}


class Folder:
    """A run's files, and the settings that are needed to make sense of them.

    With `tail`, only what is in that many bytes at the end of each file is read.
    """

    def __init__(self, path: Path, tail: int | None = None) -> None:
        if not (path / ESTIMATES).is_file():
            raise SettingsError(f"{path} has no {ESTIMATES}; name a run's --out folder")
        self.path, self.tail = path, tail
        self.is_cut = tail is not None and (path / ESTIMATES).stat().st_size > tail
        """Whether `tail` leaves earlier rounds out."""
        with as_written(path / DESCRIPTION):
            self.description = msgspec.convert(read_description(path), Description)
            settings, usual = self.description.settings, Model()
            self.name = self.description.run or path.resolve().name
            self.round = parse_duration(settings.get("round", format_duration(usual.round)))
            horizon = parse_duration(settings.get("horizon", format_duration(usual.horizon)))
            self.horizon = -(-horizon // self.round) * self.round
            self.threshold = float(settings.get("threshold", usual.alarm_above))
            self.is_market = Model(values=settings.get("values", usual.values)).is_market
        self.member = "asset" if self.is_market else "stream"
        """What one column of the input is called."""

    def lines(self, name: str, tail: int | None = None) -> Iterator[dict[str, Any]]:
        """The objects in one of the files. One that is absent has none."""
        if (self.path / name).exists():
            yield from read_lines(self.path / name, self.tail or tail)

    def estimates(self) -> Iterator[dict[str, Any]]:
        """Each is an `EstimateRecord`, with the keys of the signals that the run had."""
        return read_lines(self.path / ESTIMATES, self.tail, decode_estimate)

    def events(self) -> Iterator[dict[str, Any]]:
        return self.lines(EVENTS)


@contextmanager
def as_written(path: Path) -> Iterator[None]:
    """Blame `path` if JSON that came from it is not of the shape that a run writes."""
    try:
        yield
    except SpikewatchError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is not as Spikewatch writes it ({cause}); restore it, or repeat the run"
        ) from None
