"""Repeat the paper's experiments, and those on the risk model.

Each study prints its tables, and writes them as Markdown and JSON beside its figures.

studies:
  simulation    section 5.1 and Table 1: error, coverage, traffic and time (40 core-minutes)
  sensitivity   section 5.2: six sweeps, and the gain against batch dispersion (13 core-minutes)
  market PATH   section 5.3 and Table 2, and a split-half check, on bars (30 seconds a month)
  book PATH     the value at risk of random books, and the covariance, beside baselines
  robustness    heavy tails, faulty and unlike venues, bad ticks, nights (3 core-minutes)

examples:
  spikewatch study simulation --quick
  spikewatch study sensitivity --replications 10 --out runs/sensitivity
  spikewatch study market archives --start 2024-01 --end 2024-07
"""

import argparse
import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from producers.files import ReadOptions, open_history
from producers.source import Selection
from spikewatch.config import Config
from spikewatch.study.books import books
from spikewatch.study.findings import Findings
from spikewatch.study.market import MOST_ASSETS, market
from spikewatch.study.plan import Plan
from spikewatch.study.robustness import robustness
from spikewatch.study.sensitivity import sensitivity
from spikewatch.study.simulation import simulation
from spikewatch.terminal.stages import show_stages
from spikewatch.wiring.output import fresh_name
from stream.runtime.errors import SettingsError
from stream.runtime.options import integer, option, switch

_SIMULATED = {"simulation": simulation, "sensitivity": sensitivity, "robustness": robustness}
_ON_BARS = {"market": market, "book": books}


@dataclass(frozen=True, slots=True)
class StudyOptions:
    """The study"""

    quick: bool = switch("a smaller design and two replications, in seconds")
    replications: int | None = option(
        None, integer(1, 1000), "N", "how often to repeat it (default: the study's own)"
    )
    seed: int = option(0, integer(0, 2**32 - 1), "N", "for everything random (default 0)")
    jobs: int | None = option(
        None, integer(1, 256), "N", "processes to use (default: one a core for long studies)"
    )
    out: Path | None = option(None, Path, "DIR", "holds the results (default: a new one in runs)")
    overwrite: bool = switch("replace the results that the folder holds")


GROUPS = (StudyOptions, Selection, ReadOptions)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", metavar="STUDY", choices=[*_SIMULATED, *_ON_BARS], help="see above"
    )
    parser.add_argument("paths", metavar="PATH", nargs="*", type=Path, help="for market and book")


def run(arguments: argparse.Namespace, config: Config) -> None:
    name, options = arguments.study, config[StudyOptions]
    folder = (options.out or Path("runs", fresh_name(name))).expanduser()
    if (folder / f"{name}.json").exists() and not options.overwrite:
        raise SettingsError(f"{folder} already holds this study; add --overwrite, or change --out")
    study = _choose(name, arguments.paths, config)
    # A folder that cannot be made should fail now, and not after an hour's work.
    folder.mkdir(parents=True, exist_ok=True)
    is_long = name in _SIMULATED and not options.quick
    jobs = options.jobs or (_cores() if is_long else 1)
    with show_stages() as progress:
        findings = study(Plan(options.seed, options.quick, options.replications, jobs, progress))
    try:
        from spikewatch.study.writing import write  # Matplotlib is slow to import

        write(findings, folder, name)
    finally:
        print(findings.text())
    print(f"Tables, figures and JSON are in {folder}")


def _choose(name: str, paths: list[Path], config: Config) -> Callable[[Plan], Findings]:
    if name in _SIMULATED:
        if paths:
            raise SettingsError(f"{name} draws its own data; only market and book take a PATH")
        return _SIMULATED[name]
    if not paths:
        raise SettingsError(f"{name} needs bars: `spikewatch study {name} PATH`")
    selection = config[Selection]
    if name == "market" and selection.symbols is None and selection.top is None:
        selection = replace(selection, top=MOST_ASSETS)
    paths = [path.expanduser() for path in paths]
    return partial(_ON_BARS[name], history=open_history(paths, selection, config[ReadOptions]))


def _cores() -> int:
    """Those that this process may use, where the system says."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1
