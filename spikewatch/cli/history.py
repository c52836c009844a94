"""Put a run's estimates into Prometheus at their own times, under the live metrics' names.

The systemic risk dashboard then shows a replay as if it had been watched live. Prometheus must
accept and keep old samples, as the one in deploy/ does; if yours does not, you are told what to
change. Repeating the command is safe, and adds the rounds that a run has made since.

examples:
  spikewatch history runs/2024
  spikewatch history runs/2024 --run 2024-paper --prometheus http://127.0.0.1:9091
  spikewatch history runs/2024 --openmetrics 2024.txt
"""

import argparse
import asyncio
import shlex
from dataclasses import dataclass
from pathlib import Path

from consumers.wording.figures import count
from producers.http import base_url
from spikewatch.config import Config
from spikewatch.history import History, send, write_openmetrics
from spikewatch.results.folder import Folder
from stream.runtime.errors import SettingsError
from stream.runtime.options import option, switch
from stream.runtime.settings import parse_run
from stream.runtime.times import DAY, format_time

_LOCAL = "http://127.0.0.1:9090"
_MOST_DAYS = 100
_DASHBOARD = "http://127.0.0.1:3000/d/spikewatch-risk"


@dataclass(frozen=True, slots=True)
class Destination:
    """Where the samples go"""

    prometheus: str = option(_LOCAL, base_url("http", "https"), "URL", f"default {_LOCAL}")
    openmetrics: Path | None = option(None, Path, "FILE", "write a file for promtool instead")
    run: str | None = option(None, parse_run, "NAME", "the `run` label (default: the run's name)")
    anyway: bool = switch(f"send over {_MOST_DAYS} days, for which --openmetrics is much better")


GROUPS = (Destination,)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a run's --out folder")


def run(arguments: argparse.Namespace, config: Config) -> None:
    to, folder = config[Destination], Folder(arguments.folder)
    try:
        name = to.run or parse_run(folder.name)
    except ValueError:
        raise SettingsError(f"{folder.name!r} cannot name a run; choose one with --run") from None
    history = History(folder, name)
    if history.too_early:
        print(f"Left out {count(history.too_early, 'round')} from before 1970.")
    span = " to ".join(map(format_time, (history.start, history.end)))
    what = f"{count(history.rounds, 'round')} of run {name}, {span}"
    if to.openmetrics:
        write_openmetrics(history, to.openmetrics)
        print(
            f"Wrote {what}.\nNext, with DATA as Prometheus's storage folder:\n"
            "  promtool tsdb create-blocks-from openmetrics --max-block-duration=744h "
            f"{shlex.quote(str(to.openmetrics))} DATA\n"
            "Run Prometheus with --storage.tsdb.retention.time=100y, or it deletes old blocks."
        )
    elif history.end - history.start > _MOST_DAYS * DAY and not to.anyway:
        raise SettingsError(
            f"sending over {_MOST_DAYS} days leaves Prometheus thousands of small blocks, which "
            "slow it down until it has merged them; use --openmetrics FILE, or add --anyway"
        )
    else:
        samples = asyncio.run(send(history, to.prometheus))
        print(f"Sent {what}, as {count(samples, 'sample')}.")
    print(
        f"In Compose's Grafana: {_DASHBOARD}?var-run={name}&from={history.start}&to={history.end}"
    )
