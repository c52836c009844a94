"""A run's report: one HTML file that needs no network."""

from pathlib import Path

from consumers.run_folder import REPORT, write_atomically
from spikewatch.report.page import render
from spikewatch.results.reading import read_results

__all__ = ["write_report"]


def write_report(folder: Path) -> Path:
    """Write `report.html` into a run's folder, from whatever the run has written so far."""
    path = folder / REPORT
    write_atomically(path, render(read_results(folder)).encode())
    return path
