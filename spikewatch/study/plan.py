"""How a study is run: its size and seed, and the processes that share its replications."""

import multiprocessing
import signal
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from operator import call
from typing import TypeVar

T = TypeVar("T")

Progress = Callable[[str, int, int], None]
"""Hears of a stage, how much of it is done, and how much there is."""

_QUICK_REPLICATIONS = 2


@dataclass(frozen=True, slots=True)
class Plan:
    seed: int = 0
    quick: bool = False
    replications: int | None = None
    jobs: int = 1
    progress: Progress = lambda stage, done, total: None

    def repeats(self, usual: int) -> range:
        return range(self.replications or (_QUICK_REPLICATIONS if self.quick else usual))

    def run(self, stage: str, tasks: Sequence[Callable[[], T]]) -> list[T]:
        """The tasks' results in order. Each has its own seed, so `jobs` changes no number."""
        self.progress(stage, 0, len(tasks))
        jobs = min(self.jobs, len(tasks))
        if jobs == 1:
            return self._collect(stage, map(call, tasks), len(tasks))
        # Ctrl-C is for this process to hear. It ends the workers as it leaves the pool.
        ignore_interrupt = (signal.SIGINT, signal.SIG_IGN)
        with multiprocessing.get_context("spawn").Pool(
            jobs, signal.signal, ignore_interrupt
        ) as pool:
            return self._collect(stage, pool.imap(call, tasks), len(tasks))

    def _collect(self, stage: str, results: Iterable[T], total: int) -> list[T]:
        done = []
        for result in results:
            done.append(result)
            self.progress(stage, len(done), total)
        return done
