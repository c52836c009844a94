"""Fetch bars from Binance's public archive into a folder that `spikewatch replay` reads.

Files are checked against their checksums, and daily files fill what monthly ones lack. Run it
again to resume or extend a download: it fetches nothing that it already has. --top (default 60)
ranks every pair that the archive has ever listed by its volume in the month before --start.

examples:
  spikewatch download --top 60 --start 2024-01 --end 2024-07
  spikewatch download --symbols BTC,ETH,SOL,XRP,BNB --start 2025-10-01 --end 2025-10-15
  spikewatch download --market um --top 30 --start 2025-01 --out futures
"""

import argparse
import asyncio
import shlex
import textwrap
from collections.abc import Iterable, Iterator

from producers.download import DownloadOptions, Outcome, download
from producers.source import Selection
from spikewatch.config import Config
from spikewatch.terminal.stages import show_stages
from stream.runtime.errors import DataError
from stream.runtime.settings import Model
from stream.runtime.times import format_duration, format_time

GROUPS = (Selection, DownloadOptions)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Everything is a setting."""


def run(arguments: argparse.Namespace, config: Config) -> None:
    options = config[DownloadOptions]
    with show_stages() as progress:
        outcome = asyncio.run(download(config[Selection], options, progress))
    print("\n".join(_summary(outcome)))
    if outcome.failed:
        raise DataError(
            f"{_count(len(outcome.failed), 'file')} could not be fetched; "
            "run this again, which keeps what has arrived"
        )
    if not outcome.fetched + outcome.held:
        raise DataError("the archive has none of this; check --symbols, --market and the dates")
    print(f"\nNext: {shlex.join(_replay_command(outcome, options))}")


def _replay_command(outcome: Outcome, options: DownloadOptions) -> Iterator[str]:
    """The folder may hold more than was asked for this time, so the command says what was."""
    yield from ("spikewatch", "replay", str(options.out))
    for flag, time in (("--start", outcome.start), ("--end", outcome.end)):
        yield from (flag, format_time(time).removesuffix("T00:00:00Z"))
    symbols = sorted(outcome.in_folder.intersection(outcome.symbols))
    if len(symbols) < len(outcome.in_folder):
        yield from ("--symbols", ",".join(symbols))
    if 1 < len(symbols) <= Model().k:
        yield from ("--k", str(len(symbols) - 1))
    usual = DownloadOptions()
    if options.market != usual.market:
        yield from ("--market", options.market)
    if options.bar_length != usual.bar_length:
        yield from ("--bar-length", format_duration(options.bar_length))


def _summary(outcome: Outcome) -> Iterator[str]:
    if outcome.ranked_on:
        yield f"Top {len(outcome.symbols)} by quote volume in {outcome.ranked_on}:"
        yield _wrapped(outcome.symbols)
    yield (
        f"{_count(len(outcome.symbols), 'pair')}: {_count(outcome.fetched, 'file')} fetched "
        f"({outcome.received_bytes / 1e6:,.1f} MB), {outcome.held:,} already here."
    )
    for heading, lines in {
        "Kept without a checksum, because the archive has none": outcome.unchecked,
        "Damaged in the archive, and not kept": outcome.damaged,
        "Could not be fetched": outcome.failed,
    }.items():
        if lines:
            yield f"\n{heading}:"
            yield from (f"  {line}" for line in sorted(lines))
    if gaps := outcome.gaps():
        yield "\nUnavailable (not listed then, delisted, or not published yet):"
        for days, symbols in sorted(gaps.items()):
            first, *rest = ["every pair"] if len(symbols) == len(outcome.symbols) > 3 else symbols
            yield _wrapped([f"{days}: {first}", *rest], hanging=2)


def _wrapped(items: Iterable[str], hanging: int = 0) -> str:
    wrapper = textwrap.TextWrapper(96, "  ", " " * (2 + hanging), break_on_hyphens=False)
    return wrapper.fill(", ".join(items))


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
