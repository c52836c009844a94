"""What the benchmarks share: their inputs, a broker, a stopwatch and the form of a result."""

import secrets
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.archives import generate
from deploy.kafka.local import Cluster, free_ports
from stream.wire.topics import Topics


@dataclass(frozen=True, slots=True)
class Figure:
    """One result. `detail` gives the measurements that `value` comes from."""

    name: str
    value: float
    detail: str = ""
    at_most: float | None = None
    at_least: float | None = None

    def __str__(self) -> str:
        target = ""
        if self.at_most is not None:
            target = f"{'met ' if self.value <= self.at_most else 'MISS'} <= {self.at_most:g}"
        if self.at_least is not None:
            target = f"{'met ' if self.value >= self.at_least else 'MISS'} >= {self.at_least:g}"
        return f"{self.name:<48}{self.value:>8.3g}  {target:<14}{self.detail}".rstrip()


class Bench(ExitStack):
    """Makes each input when it is first asked for."""

    def __init__(self, scratch: Path, data: Path | None) -> None:
        super().__init__()
        self.scratch, self._data = scratch, data

    @cached_property
    def archives(self) -> Path:
        return self._data or generate(self.scratch / "generated")

    @cached_property
    def kafka(self) -> str:
        broker, controller = free_ports(2)
        return self.enter_context(Cluster(self.scratch / "kafka", [broker], [controller])).url


def race(work: Mapping[str, Callable[[], object]], laps: int) -> dict[str, float]:
    """Each one's median seconds. They take turns, so that a busy spell slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(laps):
        for name, call in work.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(seconds) for name, seconds in times.items()}


def run_python(*words: object) -> None:
    subprocess.run([sys.executable, *map(str, words)], check=True, stdout=subprocess.DEVNULL)


def peak_megabytes(*words: object) -> float:
    """Run `python words`, and add up the peak memory of it and its children."""
    # A child starts with its parent's peak memory, so a small go-between starts it.
    go_between = sys.executable, "-S", Path(__file__).with_name("peak_memory.py")
    return float(subprocess.check_output([*go_between, sys.executable, *map(str, words)]))


def fresh_topics() -> Topics:
    return Topics(f"bench-{secrets.token_hex(4)}")


@contextmanager
def background(module: str, *words: object) -> Iterator[None]:
    """Run `python -m module words` until the block ends."""
    with subprocess.Popen([sys.executable, "-m", module, *map(str, words)]) as process:
        try:
            yield
        finally:
            process.kill()


def role_flags(url: str, topics: Topics) -> list[str]:
    quiet = "--metrics", "127.0.0.1:0", "--log-level", "error"
    return ["--broker", url, "--run", topics.run, "--warmup", "30m", *quiet]
