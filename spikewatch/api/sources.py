"""From paths and frames to each venue's files."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from producers.files import FileHistory
from producers.source import History
from spikewatch.api.frames import is_frame, save_frame
from spikewatch.config import Config
from spikewatch.wiring.notifying import refuse_addresses
from spikewatch.wiring.sources import UNNAMED, open_files
from stream.runtime.errors import DataError, SettingsError, SpikewatchError

Source: TypeAlias = Any
"""A path, a frame, a list of either, or a mapping from venues' names to one of those."""


@dataclass(slots=True)
class Sources:
    """Each venue's paths. A frame waits as a file in `scratch`, a temporary folder."""

    scratch: Path
    paths: dict[str, list[Path]] = field(default_factory=dict)
    frames: dict[Path, str] = field(default_factory=dict)
    """What to call each frame's file."""

    def add(self, venue: str, source: Source) -> None:
        parts = source if isinstance(source, list | tuple) and source else [source]
        for number, part in enumerate(parts, 1):
            if isinstance(part, str | os.PathLike) and (text := os.fsdecode(part)):
                refuse_addresses([text])
                path = Path(text).expanduser()
            elif is_frame(part):
                path = self.scratch / str(len(self.frames)) / "frame.feather"
                name = f"frame {number}" if len(parts) > 1 else "the frame"
                self.frames[path] = name if venue == UNNAMED else f"{name} of {venue!r}"
                path.parent.mkdir()
                save_frame(part, path)
            else:
                raise SettingsError(
                    f"bars cannot be read from this {type(part).__name__}; give a path, a pandas "
                    "or Polars frame with times, or {venue: either}"
                )
            self.paths.setdefault(venue, []).append(path)

    def histories(self, config: Config) -> dict[str, History]:
        histories = open_files(self.paths, config)
        for venue, history in histories.items():
            frame = self.frames.get(self.paths[venue][0])
            if frame and isinstance(history, FileHistory) and len(history.symbols) == 1:
                raise DataError(
                    f"{frame} was read as one asset ({'; '.join(history.columns)}); give a column "
                    "for each asset, with none called close, price or value, or a column of symbols"
                )
        return histories

    def described(self) -> dict[str, str]:
        """Where each venue's bars come from, for the report."""
        return {
            venue: ", ".join("a frame" if p in self.frames else p.resolve().name for p in paths)
            for venue, paths in self.paths.items()
        }


@contextmanager
def open_sources(source: Source) -> Iterator[Sources]:
    """An error from inside names a frame, and not the file that stood for it."""
    venues = source if isinstance(source, Mapping) else {UNNAMED: source}
    if not venues:
        raise SettingsError("give at least one venue, as {venue: a path or a frame}")
    with tempfile.TemporaryDirectory(prefix="spikewatch-") as scratch:
        sources = Sources(Path(scratch))
        try:
            for venue, bars in venues.items():
                if not isinstance(venue, str):
                    raise SettingsError(f"a venue's name must be text, and {venue!r} is not")
                sources.add(venue, bars)
            yield sources
        except SpikewatchError as error:
            message = str(error)
            for path, name in sources.frames.items():
                message = message.replace(str(path), name)
            error.args = (message,)
            raise
