"""A whole `spikewatch replay` process, beside two scripts, bare inflating, and itself."""

import compileall
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.archives import lengthen
from benchmarks.bench import Bench, Figure, peak_megabytes, race, run_python

_INFLATE = """
import pathlib, sys, zipfile
for path in pathlib.Path(sys.argv[1]).rglob("*.zip"):
    with zipfile.ZipFile(path) as archive:
        archive.read(archive.namelist()[0])
"""


def measure(bench: Bench) -> Iterator[Figure]:
    folder, here = bench.archives, Path(__file__).parent
    # pip compiled the scripts' libraries. Under PYTHONDONTWRITEBYTECODE nothing would compile ours.
    for package in ("stream", "producers", "consumers", "spikewatch"):
        compileall.compile_dir(here.parent / package, quiet=1)
    out = "--out", bench.scratch / "out", "--overwrite"
    replay = "-m", "spikewatch", "replay", "--no-report", *out
    commands: dict[str, tuple[object, ...]] = {
        "ours": (*replay, folder),
        "Polars": (here / "polars_script.py", folder),
        "pandas": (here / "pandas_script.py", folder),
        "inflate": ("-c", _INFLATE, folder),
    }
    work = {name: partial(run_python, *words) for name, words in commands.items()}
    ours, polars, pandas, inflate = race(work, 5).values()
    detail = f"{ours:.2f} s / {polars:.2f} s"
    yield Figure("time / the Polars script's", ours / polars, detail, at_most=0.9)
    detail = f"{ours:.2f} s / {pandas:.2f} s"
    yield Figure("time / the pandas script's", ours / pandas, detail, at_most=0.5)
    yield Figure("time / inflating the zips", ours / inflate, f"{ours:.2f} s / {inflate:.2f} s")
    peak = peak_megabytes(*commands["ours"])
    detail = ", ".join(f"{n} {peak_megabytes(*commands[n]):.0f}" for n in ("Polars", "pandas"))
    yield Figure("peak memory, MB", peak, detail, at_most=400)

    longer = lengthen(folder, bench.scratch / "longer", 10)
    work = {"ours": work["ours"], "long": partial(run_python, *replay, longer)}
    ours, long = race(work, 3).values()
    long_peak = peak_megabytes(*replay, longer)
    shutil.rmtree(longer)
    yield Figure("ten times the history: time", long / ours, f"{long:.1f} s", at_most=11)
    detail = f"{long_peak:.0f} MB"
    yield Figure("ten times the history: memory", long_peak / peak, detail, at_most=1.3)
