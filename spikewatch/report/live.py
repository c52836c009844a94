"""The report of a run that is going, as its metrics address serves it.

The page is made from the ends of the run's files, so it is whole after a restart, and costs as
much in the sixth month as in the second. It is made in the server's thread, only when somebody
asks, and only if a file or a venue's condition has changed. An open page asks for `/status` every
two seconds, and fetches `/` again when the `edition` there is not the one that it shows.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import orjson

from consumers.run_folder import ASSETS, CONTEXT, DESCRIPTION, ESTIMATES, EVENTS
from consumers.wording.figures import Record, length, when
from spikewatch.report.page import render, render_without_run
from spikewatch.results.reading import read_results
from stream.runtime.errors import SpikewatchError
from stream.runtime.health import Condition, RunHealth
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import MINUTE, now, parse_time

TAIL_BYTES = 3_000_000
"""How much of each file is read: about a month of one venue's 15-minute rounds."""

_REST = 9
"""Making the page is followed by a rest this many times as long, so a replay keeps its pace."""
_LONGEST_REST_SECONDS = 3.0
_LEAST_DELAY = 5 * MINUTE


class LivePage:
    """`follows_clock` says that rounds should end about now, which a replay's do not."""

    def __init__(
        self, name: str, folder: Path, roles: Sequence[Telemetry], *, follows_clock: bool
    ) -> None:
        self._folder, self._roles = folder, roles
        self._follows_clock = follows_clock
        self._lock = threading.Lock()
        self._html = render_without_run(name).encode()
        self._edition = ""
        self._stamps: Sequence[object] = []
        self._rested = 0.0
        self._unreadable: str | None = None
        self._latest: Record = {}
        self._round = 0

    def html(self) -> bytes:
        self._refresh()
        return self._html

    def status(self) -> bytes:
        self._refresh()
        return orjson.dumps({"edition": self._edition, "troubles": list(self._troubles())})

    def _refresh(self) -> None:
        with self._lock:
            began, health = time.monotonic(), self._health()
            conditions = {name: v.condition for name, v in health.venues.items()} if health else {}
            stamps = [conditions, *self._file_stamps()]
            if began < self._rested or (stamps == self._stamps and not self._unreadable):
                return
            try:
                run = read_results(self._folder, TAIL_BYTES)
                self._html = render(run, live=True, health=health).encode()
            except (SpikewatchError, OSError) as error:
                self._unreadable = str(error)
            else:
                self._edition, self._unreadable = sha256(self._html).hexdigest(), None
                self._latest = run.latest
                self._stamps, self._round = stamps, run.spacing
            ended = time.monotonic()
            self._rested = ended + min(_REST * (ended - began), _LONGEST_REST_SECONDS)

    def _health(self) -> RunHealth | None:
        return next(filter(None, (role.health for role in self._roles)), None)

    def _file_stamps(self) -> Iterator[tuple[int, int]]:
        for name in (ESTIMATES, EVENTS, CONTEXT, DESCRIPTION, ASSETS):
            with suppress(OSError):
                stat = (self._folder / name).stat()
                yield stat.st_size, stat.st_mtime_ns

    def _troubles(self) -> Iterator[str]:
        """Each reason why the answers may not be those of this moment."""
        if self._unreadable:
            yield f"The run's folder cannot be read: {self._unreadable}."
        for role in self._roles:
            if why := role.trouble():
                yield f"The {role.role} is not working: {why}."
            if role.blind:
                yield role.blind
            if role.leading is False:
                yield "This aggregator is standing by. The one that leads has the current page."
        watched = health.watched.values() if (health := self._health()) else ()
        closed = {venue.condition for venue in watched} == {Condition.CLOSED}
        if self._follows_clock and self._latest and not closed:
            age = now() - parse_time(self._latest["time"])
            if age > self._round + max(self._round // 2, _LEAST_DELAY):
                yield (
                    f"The data is stale: the latest round, of {when(self._latest)}, "
                    f"ended {length(age - age % MINUTE)} ago. "
                    "The feeds have stopped, or are catching up."
                )
