"""A run's folder: its estimates, events, context and `run.json`. One process writes it."""

import fcntl
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO, Self

import orjson

from stream.roles.agreement import refuse_differences
from stream.runtime.changes import CHANGEABLE, NOTIFY, Change
from stream.runtime.errors import DataError, MessageError, SettingsError
from stream.runtime.releases import STAMP, refuse_newer
from stream.wire.codec import VERSION

ESTIMATES = "estimates.jsonl"
EVENTS = "events.jsonl"
CONTEXT = "context.jsonl"
DESCRIPTION = "run.json"
REPORT = "report.html"
TRUTH = "truth.jsonl"
ASSETS = "assets.csv"
OUTBOX = "outbox.json"

_ROUNDING = 1e-7


class DamagedError(DataError):
    """A file of the folder is not JSON."""


class FolderBusyError(SettingsError):
    """Another process is writing the folder."""


def read_lines(
    path: Path, tail: int | None = None, decode: Callable[[bytes], Any] = orjson.loads
) -> Iterator[dict[str, Any]]:
    """The objects of a JSON Lines file, less a last line that is still being written.

    With `tail`, only those that begin in its last `tail` bytes.
    """
    with path.open("rb") as file:
        after = ""
        if tail is not None and (skipped := os.fstat(file.fileno()).st_size - tail) > 0:
            file.seek(skipped - 1)
            file.readline()
            after = f" after byte {file.tell()}"
        for number, line in enumerate(file, 1):
            if not line.endswith(b"\n"):
                return
            if line.strip():
                yield _parse(line, f"{path} line {number}{after}", decode)


def read_description(folder: Path) -> dict[str, Any]:
    """`run.json`: the run's name, settings and totals and, once it has stopped, its notes."""
    path = folder / DESCRIPTION
    description = _parse(path.read_bytes(), str(path)) if path.exists() else {}
    refuse_newer(str(path), description)
    return description


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    draft.write_bytes(content)
    draft.replace(path)


class RunFolder:
    """Opens a new folder, or resumes one of the same run and fixed settings. Any other is refused.

    With `verify`, rounds that come again must match their lines, and the file grows only after its
    last line has come again. So one file never mixes the results of two inputs, and a folder
    that they contradict is left as it was found. A line from another release or machine may lack
    keys, and differ by rounding.
    """

    def __init__(
        self, path: Path, run: str, settings: Mapping[str, str], *, overwrite: bool, verify: bool
    ) -> None:
        self.path = path
        self.count = 0
        self._description: dict[str, Any] = {"version": VERSION, **STAMP, "run": run}
        self._description["settings"] = settings
        self._overwrite, self._verify = overwrite, verify
        self._made = self._contradicted = False
        self._last = self._confirmed = self._settled = ""
        self._unconfirmed: dict[str, tuple[int, int]] = {}
        """By time, the length and offset of each line that the file had when it was opened."""
        self._known_events: set[str] = set()

    def __enter__(self) -> Self:
        if self.path.exists() and not self.path.is_dir():
            raise SettingsError(f"--out {self.path} is a file; name a folder")
        if not self._overwrite:
            with suppress(DamagedError):  # it matters only if the folder has estimates
                read_description(self.path)
        self._made = not self.path.exists()
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            self._estimates = stack.enter_context((self.path / ESTIMATES).open("a+b"))
            try:
                fcntl.flock(self._estimates, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FolderBusyError(f"another process is writing {self.path}") from None
            if self._overwrite or not self._estimates.tell():
                self._clear()
            else:
                self._resume()
            self._context = stack.enter_context((self.path / CONTEXT).open("a+b"))
            _drop_torn_line(self._context)
            self._events = stack.enter_context((self.path / EVENTS).open("a+b"))
            _drop_torn_line(self._events)
            self._known_events = set(map(_identity, read_lines(self.path / EVENTS)))
            stack.callback(self._restorer())
            self.describe(stopped=False)
            self._files = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._files:
            os.fsync(self._estimates.fileno())
            self.describe(stopped=True)

    def discard_if_empty(self) -> None:
        """Remove a folder that this run created and wrote no results to."""
        if self._made and not self.count:
            for name in (ESTIMATES, EVENTS, CONTEXT, DESCRIPTION, TRUTH, ASSETS, OUTBOX):
                (self.path / name).unlink(missing_ok=True)
            with suppress(OSError):
                self.path.rmdir()

    def describe(self, **facts: object) -> None:
        self._description |= facts
        text = orjson.dumps(self._description, option=orjson.OPT_INDENT_2)
        write_atomically(self.path / DESCRIPTION, text + b"\n")

    def set_changes(self, changes: Iterable[Change]) -> None:
        """Give the next description these changes, by round, and the settings they led to."""
        ordered = sorted(changes, key=lambda change: change.round or "")
        latest = {change.setting: change.new for change in ordered if change.setting in CHANGEABLE}
        self._description["settings"] = {**self._description["settings"], **latest}
        self._description["changes"] = list(map(asdict, ordered))

    def set_settings(self, in_force: Mapping[str, str], by_venue: Mapping[str, object]) -> None:
        """Give the next description these. `by_venue` has those in which the venues differ."""
        self._description["settings"] |= in_force
        self._description["settings_by_venue"] = by_venue

    def add_estimates(self, records: Iterable[tuple[str, bytes]]) -> None:
        """Append those of `records`, each a time and its line, that the file does not have."""
        lines = []
        for time, line in records:
            if self._verify:
                self._confirm(time, line)
            if time > self._last:
                self._last = time
                lines.append(line)
        _append(self._estimates, lines)
        self.count += len(lines)

    def add_events(self, events: Iterable[Mapping[str, Any]]) -> None:
        """Append those of `events` that the file does not have."""
        events = (event for event in events if event["time"] > self._settled)
        new = {name: e for e in events if (name := _identity(e)) not in self._known_events}
        _append(self._events, [orjson.dumps(event) for event in new.values()])
        self._known_events.update(new)

    def add_context(self, lines: list[bytes]) -> None:
        _append(self._context, lines)

    def _restorer(self) -> Callable[[], None]:
        """What undoes everything from now on, if the estimates turn out to be of other bars."""
        sizes = {file: file.seek(0, os.SEEK_END) for file in (self._context, self._events)}
        paths = (self.path / name for name in (DESCRIPTION, ASSETS))
        contents = {path: path.read_bytes() if path.exists() else None for path in paths}

        def restore() -> None:
            if not self._contradicted:
                return
            for file, size in sizes.items():
                file.truncate(size)
            for path, content in contents.items():
                if content is None:
                    path.unlink(missing_ok=True)
                else:
                    write_atomically(path, content)

        return restore

    def _confirm(self, time: str, line: bytes) -> None:
        if time <= self._confirmed:
            return
        if self._unconfirmed and not self._has(time, line):
            self._contradicted = True
            raise DataError(
                f"{self.path / ESTIMATES} does not go with the estimate for {time}, so it came "
                "from other bars, or from a release whose results have since been corrected; "
                "choose another --out, or add --overwrite"
            )
        self._confirmed = time
        if time == self._last:
            self._unconfirmed.clear()

    def _has(self, time: str, line: bytes) -> bool:
        if time not in self._unconfirmed:
            return False
        held = os.pread(self._estimates.fileno(), *self._unconfirmed[time])
        if held == line:
            return True
        old, new = (_parse(raw, f"the estimate for {time}") for raw in (held, line))
        return _agree(old, {key: new[key] for key in old.keys() & new.keys()})

    def _clear(self) -> None:
        ours = self._overwrite or (self.path / DESCRIPTION).exists()
        self._estimates.truncate(0)
        for name in (EVENTS, CONTEXT, REPORT, TRUTH, ASSETS, OUTBOX) if ours else ():
            (self.path / name).unlink(missing_ok=True)

    def _resume(self) -> None:
        stored, run = read_description(self.path), self._description["run"]
        if stored.get("run") != run:
            resume = f", resume it with --run {stored['run']}" if "run" in stored else ""
            raise SettingsError(
                f"{self.path} already holds a run; choose another --out{resume}, "
                "or replace it with --overwrite"
            )
        theirs, ours = stored.get("settings", {}), self._description["settings"]
        refuse_differences(run, theirs, ours)
        # A start that fails must leave the description whole.
        settings = {name: value for name, value in theirs.items() if name != NOTIFY} | ours
        self._description = stored | self._description | {"settings": settings}
        self._description.setdefault("changes", [])
        _drop_torn_line(self._estimates)
        offset = self._estimates.seek(0)
        for line in self._estimates:
            self.count += 1
            record = _parse(line, f"{self.path / ESTIMATES} line {self.count}")
            self._last = str(record.get("time", ""))
            self._unconfirmed[self._last] = len(line) - 1, offset
            offset += len(line)
        if not self._verify:  # the past is computed again from other bars, and may differ a little
            self._settled = self._last


def _agree(old: object, new: object) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_agree(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_agree, old, new))
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=_ROUNDING, abs_tol=_ROUNDING**2)
    return old == new


def _identity(event: Mapping[str, Any]) -> str:
    which = "symbol" if event.get("symbol") else "return"  # a private venue names no asset
    keys = ("episode", "level") if "episode" in event else ("time", "venue", which)
    return repr([event.get(key) for key in ("type", *keys)])


def _append(file: BinaryIO, lines: list[bytes]) -> None:
    if lines:
        file.write(b"\n".join([*lines, b""]))
        file.flush()


def _drop_torn_line(file: BinaryIO) -> None:
    file.seek(0)
    file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))


def _parse(raw: bytes, where: str, decode: Callable[[bytes], Any] = orjson.loads) -> dict[str, Any]:
    try:
        parsed = decode(raw.removeprefix(b"\xef\xbb\xbf"))
    except MessageError as error:
        raise DataError(
            f"{where} is not as Spikewatch writes it ({error}); restore it, or repeat the run"
        ) from None
    except orjson.JSONDecodeError:
        parsed = None
    if not isinstance(parsed, dict):
        raise DamagedError(f"{where} is not a JSON object; was it edited? Restore or remove it")
    if parsed.get("version", VERSION) != VERSION:
        raise DataError(f"{where} is of format version {parsed['version']}; upgrade Spikewatch")
    return parsed
