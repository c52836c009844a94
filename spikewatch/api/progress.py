"""A line of progress that a terminal and a notebook both redraw, without any widget."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_WIDTH = 60
_BAR = 24
_REDRAW_SECONDS = 0.2

Progress = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is done."""


@contextmanager
def show_progress(wanted: bool | None) -> Iterator[Progress]:
    """With `wanted` None, the line is drawn where somebody is watching. It is wiped at the end."""
    notebook = "ipykernel" in sys.modules
    stream = sys.stdout if notebook else sys.stderr  # a notebook paints standard error red
    if not (notebook or stream.isatty() if wanted is None else wanted):
        yield lambda doing, share: None
        return
    due = 0.0

    def show(doing: str, share: float) -> None:
        nonlocal due
        if share and time.monotonic() < due:
            return
        due = time.monotonic() + _REDRAW_SECONDS if share else 0.0
        share = min(max(share, 0), 1)
        line = f"[{'#' * round(share * _BAR):<{_BAR}}] {share:4.0%}  {doing}"
        print(f"\r{line:<{_WIDTH}.{_WIDTH}}", end="", file=stream, flush=True)

    try:
        yield show
    finally:
        print(f"\r{'':<{_WIDTH}}\r", end="", file=stream, flush=True)
