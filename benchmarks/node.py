"""A node's update beside the bare BLAS call that any covariance needs, and a wide node's costs."""

import time
from collections.abc import Iterator
from itertools import count

import numpy as np
from scipy.linalg.blas import dsyrk

from benchmarks.bench import Bench, Figure, race
from benchmarks.market import START, market
from consumers.node.machine import Node
from stream.broker import Record
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.runtime.times import HOUR, MINUTE, now
from stream.signals.readings import VenueSignals
from stream.spectral import METHODS, make_tracker
from stream.state import save
from stream.wire.codec import encode_batch, pack

_ROWS = 60
_BATCHES = 168
"""A week of hourly rounds, which is the longest period of fragility's decomposition."""


def measure(bench: Bench) -> Iterator[Figure]:
    for assets in (500, 2000):
        yield from (_update(method, assets) for method in METHODS)
    yield _live_round(2000)


def _update(method: str, assets: int) -> Figure:
    """The tracker and every reading. Each lap is a whole period, so it pays for a decomposition."""
    bars, model = market(assets, _ROWS * _BATCHES + 1), Model(round=HOUR)
    returns = np.split(np.diff(np.log(bars.close), axis=0), _BATCHES)
    batches = [(1e3 * rows, rows.mean(axis=1), rows) for rows in returns]
    tracker, total = make_tracker(method, model.k, assets), np.zeros((assets, assets), order="F")
    signals = VenueSignals(model)
    starts = count(START, HOUR)

    def ours() -> None:
        decompositions = 0
        for (scaled, mean, unscaled), start in zip(batches, starts, strict=False):
            times = np.arange(start, start + HOUR, MINUTE)
            rows = Rows(bars.symbols, start, start + HOUR, times, mean, scaled, unscaled)
            signals.update(rows, tracker.directions)
            tracker.update(scaled)
            decompositions += signals.centrality is not None
        if not decompositions:
            raise RuntimeError("a lap is shorter than the period of the decomposition")

    def floor() -> None:
        for scaled, _, _ in batches:
            dsyrk(1.0, scaled.T, 1.0, total, overwrite_c=True)

    update, syrk = (s / _BATCHES for s in race({"ours": ours, "floor": floor}, 5).values())
    name, detail = f"update / syrk, {method}, p = {assets}", f"{1e3 * update:.2f} ms"
    target = 2 if assets == 2000 else None
    return Figure(name, update / syrk, f"{detail} / {1e3 * syrk:.2f} ms", target)


def _live_round(assets: int) -> Figure:
    """Everything from the bytes of 15 messages of one bar each to a report.

    These 100 rounds hold the first decomposition, which later comes once in 672.
    """
    bars, node = market(assets, 1650), Node("wide", Model(warmup=HOUR))
    minutes = (bars.between(t, t + MINUTE) for t in range(bars.start, bars.end, MINUTE))
    frames = [frame for minute in minutes for frame in encode_batch(minute)]
    records = [Record("bars", offset, None, frame, 0) for offset, frame in enumerate(frames)]
    node.handle(records[:150], now())
    start = time.perf_counter()
    node.handle(records[150:], now())
    seconds = (time.perf_counter() - start) / 100
    detail = f"{len(frames[0]) / 1e3:.0f} kB a bar, {len(pack(save(node))) / 1e6:.0f} MB of state"
    return Figure(f"a live round of 15 bars at p = {assets}, ms", 1e3 * seconds, detail)
