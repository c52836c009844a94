"""A run's estimates as Prometheus series at their own times, under the live metrics' names.

Live, a round's values are scraped again and again until the next round. History imitates that
by repeating them, so a query finds them at any moment, however long the rounds are.
"""

import math
import re
import struct
from bisect import bisect_right
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import orjson

from consumers.metrics import (
    EPISODES,
    HELP,
    PREFIX,
    Sample,
    episode_samples,
    estimate_samples,
    setting_samples,
)
from consumers.run_folder import DESCRIPTION, ESTIMATES, EVENTS
from producers.http import UnavailableError, network_errors
from spikewatch.results.folder import Folder, as_written
from stream.arrays import Floats, Ints
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.times import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    format_time,
    now,
    parse_duration,
    parse_time,
)
from stream.signals.declaration import count

if TYPE_CHECKING:
    from aiohttp import ClientSession

LOOKBACK = 5 * MINUTE
"""How far back Prometheus looks for a sample, by default."""

_REQUEST_SAMPLES = 100_000
_TIMEOUT_SECONDS = 60
_UNITS = {"y": 365 * DAY, "w": 7 * DAY, "d": DAY, "h": HOUR, "m": MINUTE, "s": SECOND}
_REMOTE_WRITE = {
    "Content-Type": "application/x-protobuf",
    "Content-Encoding": "snappy",
    "X-Prometheus-Remote-Write-Version": "0.1.0",
}

Key: TypeAlias = tuple[str, tuple[tuple[str, str], ...]]


@dataclass(frozen=True, slots=True)
class Series:
    """`name` lacks the prefix. Times are milliseconds."""

    name: str
    labels: dict[str, str]
    times: Ints
    values: Floats


class History:
    """Reads a run, and gives its series with the label `run`."""

    def __init__(self, folder: Folder, run: str) -> None:
        self.run, self.rounds, self.start, self.end = run, 0, 0, 0
        self.too_early = 0
        """Rounds that ended before 1970. They are left out, but count in the totals."""
        self._round, self._now = folder.round, now()
        self._columns: dict[Key, bytearray] = defaultdict(bytearray)
        path = folder.path / ESTIMATES
        with as_written(path):
            self._add_estimates(folder)
        if self.too_early and not self.rounds:
            raise DataError(f"{path} ends before 1970, where Prometheus's time begins")
        if not self.rounds:
            raise DataError(f"{path} has no rounds yet; wait for the warm-up to end")
        if folder.is_market and (events := folder.path / EVENTS).exists():
            with as_written(events):
                for kind in EPISODES:
                    self._add_episodes(kind, folder)

    def _add_estimates(self, folder: Folder) -> None:
        threshold, horizon = (
            _setting(folder, "threshold", float),
            _setting(folder, "horizon", parse_duration),
        )
        totals: Counter[str] = Counter()
        for record in folder.estimates():
            totals["rounds"] += 1
            count(totals, record)
            time = parse_time(record["time"])
            # A run of levels, or one from before there were forecasts, has no horizon.
            ahead = math.ceil(horizon(time) / folder.round) * folder.round * ("breach" in record)
            if time <= 0 and not self.rounds:
                self.too_early += 1
                continue
            if time <= self.end:
                raise ValueError("its rounds are out of order")
            self.start, self.end, self.rounds = self.start or time, time, self.rounds + 1
            self._add(time, estimate_samples(record))
            self._add(time, setting_samples(folder.round, threshold(time), ahead))
            self._add(time, (Sample(f"{name}_total", {}, n) for name, n in totals.items()))

    def _add(self, time: float, samples: Iterable[Sample]) -> None:
        for name, labels, value in samples:
            self._columns[name, tuple(labels.items())] += struct.pack("dd", time, value)

    def _add_episodes(self, kind: str, folder: Folder) -> None:
        """Each round shows the latest event by its end."""
        waiting = deque(event for event in folder.events() if event["type"] == kind)
        latest, episodes = None, set()
        for time, _ in struct.iter_unpack("dd", self._columns["rounds_total", ()]):
            while waiting and parse_time(waiting[0]["time"]) <= time:
                latest = waiting.popleft()
                episodes.add(latest["episode"])
            total = Sample(f"{kind}s_total", {}, len(episodes))
            self._add(time, [*episode_samples(kind, latest), total])

    def __iter__(self) -> Iterator[Series]:
        """Series of one metric come together, as OpenMetrics requires."""
        return map(self._series, sorted(self._columns))

    def first_spike(self) -> Series:
        return self._series(("spike", (("rank", "1"),)))

    def _series(self, key: Key) -> Series:
        ends, values = np.frombuffer(self._columns[key]).reshape(-1, 2).T
        repeats = np.arange(0, self._round, LOOKBACK)
        times = (ends.astype(np.int64)[:, None] + repeats).ravel()
        # A sample from the future would make Prometheus refuse the scrapes before it.
        past = times <= self._now
        labels = {"run": self.run, **dict(key[1])}
        return Series(key[0], labels, times[past], values.repeat(len(repeats))[past])


def _setting(folder: Folder, name: str, parse: Callable[[str], float]) -> Callable[[int], float]:
    """The value that a setting had in the round of a given time."""
    with as_written(folder.path / DESCRIPTION):
        changes = folder.description.changes
        past = [
            (parse_time(c.round), parse(c.old)) for c in changes if c.setting == name and c.round
        ]
    times, values = [time for time, _ in past], [*(old for _, old in past), getattr(folder, name)]
    return lambda time: values[bisect_right(times, time)]


def write_openmetrics(history: History, path: Path) -> None:
    """Write the file that `promtool tsdb create-blocks-from openmetrics` reads."""
    escapes, last = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"}), ""
    try:
        file = path.open("x", encoding="utf-8", newline="\n")
    except FileExistsError:
        raise SettingsError(f"{path} already exists; remove it, or name another file") from None
    with file:
        for series in history:
            if last != (last := series.name):
                family = PREFIX + last.removesuffix("_total")
                kind = "counter" if last.endswith("_total") else "gauge"
                file.write(f"# HELP {family} {HELP[last]}\n# TYPE {family} {kind}\n")
            labels = ",".join(f'{k}="{v.translate(escapes)}"' for k, v in series.labels.items())
            name = f"{PREFIX}{series.name}{{{labels}}}"
            samples = zip(series.values.tolist(), (series.times // SECOND).tolist(), strict=True)
            file.writelines(f"{name} {value!r} {time}\n" for value, time in samples)
        file.write("# EOF\n")


async def send(history: History, url: str) -> int:
    """Write to a running Prometheus, unless it would lose or mix up the samples. Counts them."""
    import aiohttp
    import pyarrow as pa

    try:
        with network_errors():
            async with aiohttp.ClientSession(
                timeout=aiohttp.ClientTimeout(_TIMEOUT_SECONDS)
            ) as session:
                _check_retention(history, await _ask(session, url, "status/runtimeinfo"))
                await _check_name(history, session, url)
                sent = 0
                for request, samples in _requests(history):
                    await _post(session, url, pa.compress(request, "snappy", asbytes=True))
                    sent += samples
                return sent
    except UnavailableError as error:
        raise DataError(
            f"Prometheus at {url}: {error}; start it, or give its address with --prometheus"
        ) from None


async def _ask(session: "ClientSession", url: str, route: str, **query: str) -> Any:
    async with session.get(f"{url}/api/v1/{route}", params=query) as response:
        try:
            return dict(orjson.loads(await response.read())["data"])
        except (KeyError, TypeError, ValueError):
            raise UnavailableError(f"not the answer of its API (HTTP {response.status})") from None


def _check_retention(history: History, status: dict[str, str]) -> None:
    # It reads `15d`, `15d or 2GiB`, or only a size.
    retention = status.get("storageRetention", "").partition(" ")[0]
    kept = sum(int(n) * _UNITS[unit] for n, unit in re.findall(r"(\d+)([ywdhms])", retention))
    if kept and now() - history.start > kept:
        raise DataError(
            f"Prometheus keeps samples for {retention}, and would delete these, which begin on "
            f"{format_time(history.start)[:10]}; start it with --storage.tsdb.retention.time=100y"
        )


async def _check_name(history: History, session: "ClientSession", url: str) -> None:
    """Samples cannot be replaced, so two runs under one name would be mixed for good."""
    ours = history.first_spike()
    values = dict(zip(ours.times.tolist(), ours.values.tolist(), strict=True))
    span = (history.end - history.start) // SECOND + 1
    query = f'{PREFIX}spike{{run="{history.run}",rank="1"}}[{span}s]'
    answer = await _ask(session, url, "query", query=query, time=str(history.end // SECOND))
    for series in answer["result"]:
        for time, value in series["values"]:
            if values.get(round(time * SECOND)) != float(value):
                raise DataError(
                    f"Prometheus has other numbers for a run called {history.run} at "
                    f"{format_time(round(time * SECOND))}; give this one another name with --run"
                )


async def _post(session: "ClientSession", url: str, body: bytes) -> None:
    async with session.post(f"{url}/api/v1/write", data=body, headers=_REMOTE_WRITE) as response:
        if response.ok:
            return
        reason = (await response.text(errors="replace")).strip()[:200]
    if response.status == 404:
        advice = "start it with --web.enable-remote-write-receiver"
    elif response.status == 400:
        advice = "set storage.tsdb.out_of_order_time_window to 100y in its configuration"
    else:
        advice = "see its log, and run this again"
    raise DataError(f"Prometheus refused the samples ({reason}); {advice}, or use --openmetrics")


def _requests(history: History) -> Iterator[tuple[bytes, int]]:
    """Protocol Buffers `WriteRequest`s of remote write 1.0, each with its number of samples."""
    for series in history:
        labels = b"".join(
            _field(1, _field(1, name.encode()) + _field(2, value.encode()))
            for name, value in sorted({"__name__": PREFIX + series.name, **series.labels}.items())
        )
        for first in range(0, len(series.times), _REQUEST_SAMPLES):
            part = slice(first, first + _REQUEST_SAMPLES)
            samples = _samples(series.times[part], series.values[part])
            yield _field(1, labels + samples), len(series.times[part])


def _samples(times: Ints, values: Floats) -> bytes:
    """Each is field 2, and holds a double as field 1 and a time as field 2."""
    rows = np.empty((len(times), 19), np.uint8)
    rows[:, [0, 1, 2, 11]] = 0x12, 17, 0x09, 0x10
    rows[:, 3:11] = values.astype("<f8").view(np.uint8).reshape(-1, 8)
    # A varint may be padded, so all times take seven bytes and need no loop.
    rows[:, 12:] = times[:, None] >> np.arange(0, 49, 7) & 0x7F
    rows[:, 12:-1] |= 0x80
    return rows.tobytes()


def _field(number: int, content: bytes) -> bytes:
    head, size = [number << 3 | 2], len(content)
    while size > 0x7F:
        head.append(size & 0x7F | 0x80)
        size >>= 7
    return bytes([*head, size]) + content
