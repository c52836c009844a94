"""Write a run's report to DIR/report.html: one file that opens in a browser with no network.

It says whether the market is breaking, whether it is fragile and how much it could lose, above
zoomable charts, the sell-offs, the quality of the data and the settings. The run may still be
going; repeat the command to bring it up to date.

example:
  spikewatch report runs/2024
"""

import argparse
from pathlib import Path

from spikewatch.config import Config
from spikewatch.report import write_report

GROUPS = ()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="a run's --out folder")


def run(arguments: argparse.Namespace, config: Config) -> None:
    print(write_report(arguments.folder))
