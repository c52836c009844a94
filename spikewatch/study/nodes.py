"""Running nodes over a market once, so that their reports can feed many fusions."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from time import thread_time

import numpy as np

from spikewatch.study.design import Market
from stream.arrays import Floats
from stream.spectral import LocalEstimate, Tracker, make_tracker
from stream.spectral.paper.algorithm import ALPHA, PaperTracker, Schedule

POOLED = "pooled"


@dataclass(slots=True)
class Reports:
    """What some nodes sent in each round, and the processor time that they took."""

    rounds: list[dict[str, LocalEstimate]] = field(default_factory=list)
    seconds: float = 0.0


def from_rows(
    rounds: Iterable[Iterable[tuple[str, Floats]]], method: str, k: int, alpha: float | None = None
) -> Reports:
    """One node for each venue, fed that venue's rows."""
    trackers: dict[str, Tracker] = {}
    reports = Reports()
    for batches in rounds:
        reports.rounds.append({})
        for venue, rows in batches:
            if venue not in trackers:
                trackers[venue] = make_tracker(method, k, rows.shape[1], alpha=alpha)
            start = thread_time()
            if report := trackers[venue].update(rows):
                reports.rounds[-1][venue] = report
            reports.seconds += thread_time() - start
    return reports


def watch(market: Market, method: str, alpha: float | None = None) -> Reports:
    """One node for each venue of a simulated market."""
    rounds = (((venue, market.rows(venue)) for venue in active) for active in market.rounds())
    return from_rows(rounds, method, market.design.k, alpha)


def from_covariances(
    market: Market, alphas: Sequence[Schedule] = (ALPHA,)
) -> list[tuple[Reports, Reports]]:
    """For each step size: Algorithm 1's nodes, and the one node that pools all their batches."""
    k, p = market.design.k, market.design.assets
    runs = [(Reports(), Reports()) for _ in alphas]
    nodes = [defaultdict[str, PaperTracker](partial(PaperTracker, k, p, a, 0)) for a in alphas]

    def feed(side: int, venue: str, covariance: Floats, n: int) -> None:
        for trackers, run in zip(nodes, runs, strict=True):
            start = thread_time()
            run[side].rounds[-1][venue] = trackers[venue].update_covariance(covariance, n)
            run[side].seconds += thread_time() - start

    for active in market.rounds():
        for local, pooled in runs:
            local.rounds.append({})
            pooled.rounds.append({})
        total, rows = np.zeros((p, p)), sum(market.batches[venue] for venue in active)
        for venue in active:
            covariance, n = market.covariance(venue), market.batches[venue]
            feed(0, venue, covariance, n)
            start = thread_time()
            covariance *= n / rows
            total += covariance
            for _, pooled in runs:
                pooled.seconds += thread_time() - start
        feed(1, POOLED, total, rows)
    return runs
