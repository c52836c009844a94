"""From paths and frames to each venue's history."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from producers.files import Frame
from producers.source import History
from spikewatch.api.frames import as_frame, is_frame
from spikewatch.config import Config
from spikewatch.wiring.notifying import refuse_addresses
from spikewatch.wiring.sources import UNNAMED, open_files
from stream.runtime.errors import DataError, SettingsError

Source: TypeAlias = Any
"""A path, a frame, a list of either, or a mapping from venues' names to one of those."""


@dataclass(slots=True)
class Sources:
    """Each venue's paths and frames. `scratch` is a temporary folder for the caller."""

    scratch: Path
    venues: dict[str, list[Path | Frame]]

    def histories(self, config: Config) -> dict[str, History]:
        histories = open_files(self.venues, config)
        for venue, history in histories.items():
            frame = self.venues[venue][0]
            if isinstance(frame, Frame) and len(history.labels) == 1:
                raise DataError(
                    f"{frame} was read as one asset ({', '.join(history.describe()['columns'])}); "
                    "if each column is an asset, pass --columns 'close=*', or else name the "
                    "symbols with --columns symbol=HEADING"
                )
        return histories

    def described(self) -> dict[str, str]:
        """Where each venue's bars come from, for the report."""
        return {
            venue: ", ".join("a frame" if isinstance(p, Frame) else p.resolve().name for p in parts)
            for venue, parts in self.venues.items()
        }


@contextmanager
def open_sources(source: Source) -> Iterator[Sources]:
    venues = source if isinstance(source, Mapping) else {UNNAMED: source}
    if not venues:
        raise SettingsError("give at least one venue, as {venue: a path or a frame}")
    parts = {venue: list(_parts(venue, bars)) for venue, bars in venues.items()}
    with tempfile.TemporaryDirectory(prefix="spikewatch-") as scratch:
        yield Sources(Path(scratch), parts)


def _parts(venue: object, source: Source) -> Iterator[Path | Frame]:
    if not isinstance(venue, str):
        raise SettingsError(f"a venue's name must be text, and {venue!r} is not")
    parts = source if isinstance(source, list | tuple) and source else [source]
    for number, part in enumerate(parts, 1):
        if isinstance(part, str | os.PathLike) and (text := os.fsdecode(part)):
            refuse_addresses([text])
            yield Path(text).expanduser()
        elif is_frame(part):
            name = f"frame {number}" if len(parts) > 1 else "the frame"
            yield as_frame(part, name if venue == UNNAMED else f"{name} of {venue!r}")
        else:
            raise SettingsError(
                f"bars cannot be read from this {type(part).__name__}; give a path, a pandas "
                "or Polars frame with times, or {venue: either}"
            )
