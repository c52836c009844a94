"""Measure Spikewatch beside its peers and floors. A miss is printed, and is not an error."""

import argparse
import compileall
import os
import platform
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from benchmarks.bench import Bench
from deploy.kafka.local import KafkaError

USUAL = (
    *("replay", "wide", "node", "peers", "aggregator", "throughput"),
    *("latency", "delivery", "workers", "live"),
)
PARTS = (*USUAL, "year")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--data", type=Path, help="Binance minute archives (default: generated)")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    if arguments.data and not any(arguments.data.rglob("*-1m-*.zip")):
        parser.error(f"{arguments.data} holds no Binance archives of minute bars")

    # As pip does on installing, and has done for the peers
    for package in ("stream", "producers", "consumers", "spikewatch"):
        compileall.compile_dir(import_module(package).__path__[0], quiet=2)
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch, Bench(Path(scratch), arguments.data) as bench:
        for part in arguments.parts or USUAL:
            print(f"\n{part}", flush=True)
            try:
                for figure in import_module(f"benchmarks.{part}").measure(bench):
                    print(f"  {figure}", flush=True)
            except KafkaError as error:
                print(f"  not measured: {error}")
            except ModuleNotFoundError as error:
                print(f"  not measured: {error.name} is missing; pip install '.[bench]'")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
