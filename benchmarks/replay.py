"""A whole `spikewatch replay` process: beside a script, with a book, and on a longer history."""

import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.archives import lengthen
from benchmarks.bench import Bench, Figure, peak_megabytes, race, run_python


def measure(bench: Bench) -> Iterator[Figure]:
    folder, replay = bench.archives, _replay(bench)
    yield from beside_script(bench, "62 pairs", folder, "polars_script.py", 1.2, laps=7)

    book = bench.scratch / "book.csv"
    held = sorted({path.name.partition("-")[0] for path in folder.rglob("*.zip")})[:10]
    lines = [f"{symbol},{(-1) ** number * 10_000}" for number, symbol in enumerate(held)]
    book.write_text("\n".join(["symbol,value", *lines]))
    plain = partial(run_python, *replay, folder)
    without, held_book = race({"no": plain, "book": partial(plain, "--book", book)}, 7).values()
    yield Figure("with a book: time", held_book / without, f"{held_book:.2f} s", at_most=1.15)

    longer = lengthen(folder, bench.scratch / "longer", 10)
    ours, long = race({"ours": plain, "long": partial(run_python, *replay, longer)}, 3).values()
    peak, long_peak = peak_megabytes(*replay, folder), peak_megabytes(*replay, longer)
    shutil.rmtree(longer)
    yield Figure("ten times the history: time", long / ours, f"{long:.1f} s", at_most=11)
    detail = f"{long_peak:.0f} MB"
    yield Figure("ten times the history: memory", long_peak / peak, detail, at_most=1.3)


def beside_script(
    bench: Bench, name: str, source: Path, script: str, target: float, laps: int
) -> Iterator[Figure]:
    commands = {"ours": (*_replay(bench), source), "its": (Path(__file__).parent / script, source)}
    work = {who: partial(run_python, *words) for who, words in commands.items()}
    ours, its = race(work, laps).values()
    detail = f"{ours:.2f} s / {its:.2f} s"
    yield Figure(f"{name}: time / the script's", ours / its, detail, at_most=target)
    ours, its = (peak_megabytes(*words) for words in commands.values())
    yield Figure(f"{name}: peak memory, MB", ours, f"the script takes {its:.0f}", at_most=400)


def _replay(bench: Bench) -> tuple[object, ...]:
    out = "--out", bench.scratch / "out", "--overwrite"
    return "-m", "spikewatch", "replay", "--no-report", *out
