"""A whole `spikewatch replay` process, beside two scripts, bare inflating, and itself."""

import shutil
from collections.abc import Iterator
from pathlib import Path

from benchmarks.archives import lengthen
from benchmarks.bench import Bench, Figure, race, run_python

_INFLATE = """
import pathlib, sys, zipfile
for path in pathlib.Path(sys.argv[1]).rglob("*.zip"):
    with zipfile.ZipFile(path) as archive:
        archive.read(archive.namelist()[0])
"""


def measure(bench: Bench) -> Iterator[Figure]:
    megabytes: dict[str, float] = {}

    def run(name: str, *words: object) -> None:
        megabytes[name] = max(megabytes.get(name, 0), run_python(*words))

    def replay(name: str, folder: Path) -> None:
        out = "--out", bench.scratch / "out", "--overwrite"
        run(name, "-m", "spikewatch", "replay", folder, "--no-report", *out)

    folder, here = bench.archives, Path(__file__).parent
    work = {
        "ours": lambda: replay("ours", folder),
        "polars": lambda: run("polars", here / "polars_script.py", folder),
        "pandas": lambda: run("pandas", here / "pandas_script.py", folder),
        "inflate": lambda: run("inflate", "-c", _INFLATE, folder),
    }
    ours, polars, pandas, inflate = race(work, 5).values()
    detail = f"{ours:.2f} s / {polars:.2f} s"
    yield Figure("time / the Polars script's", ours / polars, detail, at_most=0.9)
    detail = f"{ours:.2f} s / {pandas:.2f} s"
    yield Figure("time / the pandas script's", ours / pandas, detail, at_most=0.5)
    yield Figure("time / inflating the zips", ours / inflate, f"{ours:.2f} s / {inflate:.2f} s")
    detail = f"Polars takes {megabytes['polars']:.0f}, pandas {megabytes['pandas']:.0f}"
    yield Figure("peak memory, MB", megabytes["ours"], detail, at_most=400)

    longer = lengthen(folder, bench.scratch / "longer", 10)
    ours, long = race({"ours": work["ours"], "long": lambda: replay("long", longer)}, 3).values()
    shutil.rmtree(longer)
    yield Figure("ten times the history: time", long / ours, f"{long:.1f} s", at_most=11)
    growth, detail = megabytes["long"] / megabytes["ours"], f"{megabytes['long']:.0f} MB"
    yield Figure("ten times the history: memory", growth, detail, at_most=1.3)
