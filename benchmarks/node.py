"""A node's update beside the bare BLAS call that any covariance needs, and a wide node's costs."""

import time
from collections.abc import Iterator

import numpy as np
from scipy.linalg.blas import dsyrk

from benchmarks.bench import Bench, Figure, race
from benchmarks.market import market
from consumers.node.machine import Node
from stream.broker import Record
from stream.runtime.settings import Model
from stream.runtime.times import HOUR, MINUTE, now
from stream.spectral import METHODS, make_tracker
from stream.wire.codec import encode_batch, pack

_ROWS, _BATCHES = 60, 20


def measure(bench: Bench) -> Iterator[Figure]:
    for assets in (500, 2000):
        yield from (_update(method, assets) for method in METHODS)
    yield _live_round(2000)


def _update(method: str, assets: int) -> Figure:
    returns = 1e3 * np.diff(np.log(market(assets, _ROWS * _BATCHES + 1).close), axis=0)
    batches = np.split(returns, _BATCHES)
    tracker, total = make_tracker(method, 3, assets), np.zeros((assets, assets), order="F")

    def ours() -> None:
        for rows in batches:
            tracker.update(rows)

    def floor() -> None:
        for rows in batches:
            dsyrk(1.0, rows.T, 1.0, total, overwrite_c=True)

    update, syrk = (s / _BATCHES for s in race({"ours": ours, "floor": floor}, 11).values())
    detail = f"{1e3 * update:.2f} ms / {1e3 * syrk:.2f} ms"
    return Figure(f"update / syrk, {method}, p = {assets}", update / syrk, detail, at_most=2)


def _live_round(assets: int) -> Figure:
    """Everything from the bytes of 15 messages of one bar each to a report."""
    bars, node = market(assets, 600), Node("wide", Model(warmup=HOUR))
    minutes = (bars.between(t, t + MINUTE) for t in range(bars.start, bars.end, MINUTE))
    frames = [frame for minute in minutes for frame in encode_batch(minute)]
    records = [Record("bars", offset, None, frame, 0) for offset, frame in enumerate(frames)]
    node.handle(records[:150], now())
    start = time.perf_counter()
    node.handle(records[150:], now())
    seconds = (time.perf_counter() - start) / 30
    detail = (
        f"{len(frames[0]) / 1e3:.0f} kB a bar, {len(pack(node.snapshot())) / 1e6:.0f} MB of state"
    )
    return Figure(f"a live round of 15 bars at p = {assets}, ms", 1e3 * seconds, detail)
