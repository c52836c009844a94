"""A job of the size that users bring: a year of minute bars for 300 pairs, report and all.

It needs about 8 GB of disk, so it runs only when it is named.
"""

import time
from collections.abc import Iterator

from benchmarks.archives import generate, lengthen
from benchmarks.bench import Bench, Figure, peak_megabytes


def measure(bench: Bench) -> Iterator[Figure]:
    folder = lengthen(generate(bench.scratch / "month", 300), bench.scratch / "year", 12)
    gigabytes = sum(path.stat().st_size for path in folder.glob("*.zip")) / 1e9
    start = time.perf_counter()
    megabytes = peak_megabytes("-m", "spikewatch", "replay", folder, "--out", bench.scratch / "run")
    yield Figure("time, s", time.perf_counter() - start, f"{gigabytes:.1f} GB of zips")
    yield Figure("peak memory, MB", megabytes)
