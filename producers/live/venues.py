"""From venues' names to open feeds."""

import asyncio
import logging
from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from difflib import get_close_matches
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from producers.http import (
    BlockedError,
    UnavailableError,
    UntrustedError,
    open_session,
    persist,
)
from producers.live.binance import APIS, Binance
from producers.live.exchange import Exchange, Market
from producers.live.feed import Feed, LiveFeed, cancel
from producers.live.latecomer import Latecomer
from producers.live.options import FeedOptions
from producers.live.plan import Plan
from producers.live.screening import screen
from producers.live.universe import choose_assets, find_markets
from producers.source import Selection
from stream.runtime.errors import DataError, SettingsError
from stream.runtime.row_rules import MIN_WARMUP_BARS
from stream.runtime.times import DAY, SECOND, format_duration

_USUAL = (*APIS, "okx", "bybit", "kraken", "coinbase")

_LISTING_PATIENCE = 0.4
"""The share of a request's timeout for which the choice of assets waits for a slower venue."""

log = logging.getLogger(__name__)


class _Listing(NamedTuple):
    markets: list[Market]
    now: int


def is_exchange(name: str) -> bool:
    """Whether `open_feeds` knows this name."""
    return name in _USUAL or name in _ccxt_ids()


@asynccontextmanager
async def open_feeds(
    venues: Sequence[str],
    selection: Selection,
    options: FeedOptions,
    *,
    warmup: int,
    round: int,
    history: int = DAY,
    k: int = 1,
) -> AsyncIterator[dict[str, Feed]]:
    """Reach the exchanges, choose the assets, and give each venue's feed.

    Unless `selection` has a start, the feeds go back by the warm-up and `history` more. As long
    as one venue answers, a slow one joins later, and a blocked one is left out.
    """
    names = list(dict.fromkeys(venues))
    _check_names(names, options)
    async with AsyncExitStack() as stack:
        exchanges = {name: await _open(name, options, stack) for name in names}
        answers = await _list_all(exchanges, options, patient=selection.end is not None)
        reached = {name: a for name, a in answers.items() if isinstance(a, _Listing)}
        if not reached:
            raise _none_reached(answers)
        now = min(listing.now for listing in reached.values())
        warmup = max(warmup, MIN_WARMUP_BARS * options.timeframe)
        plan = _plan(now, selection, warmup, history, round)
        assets = await choose_assets(
            {name: listing.markets for name, listing in reached.items()},
            selection,
            options.quote,
            lambda offers, top: screen([(exchanges[v], m) for v, m in offers.items()], top, plan),
        )
        if 1 < len(assets) <= k:
            raise SettingsError(
                f"{k} spikes need at least {k + 1} assets, and there are {len(assets)}; "
                "choose more with --symbols or --top, or lower --k"
            )

        feeds: dict[str, Feed] = {}
        for name, exchange in exchanges.items():
            answer = answers[name]
            if isinstance(answer, _Listing):
                markets = find_markets(name, answer.markets, assets, options.quote)
                feeds[name] = LiveFeed(exchange, markets, options, plan, Counter())
            elif isinstance(answer, BlockedError):
                log.error("%s. The other venues go on", answer)
            else:
                log.warning("cannot reach %s (%s); it joins when it answers", name, answer)
                feeds[name] = Latecomer(exchange, assets, options, plan)
        yield feeds


def _plan(now: int, selection: Selection, warmup: int, history: int, round: int) -> Plan:
    start = selection.start
    if start is None:
        latest = now if selection.end is None else min(now, selection.end)
        start = (latest - history - warmup) // round * round
    return Plan(now, start, selection.start is not None, selection.end, warmup, round)


def _check_names(venues: Sequence[str], options: FeedOptions) -> None:
    # A misspelt name in an address would send its venue to the public server without a word.
    for name in (*venues, *dict(options.rest_urls)):
        if not is_exchange(name):
            close = get_close_matches(name.lower(), {*_USUAL, *_ccxt_ids()}, n=1)
            hint = f"choose from {', '.join(_USUAL)} or, with ccxt installed, its other exchanges"
            raise SettingsError(
                f"there is no venue {name!r}; {f'did you mean {close[0]}?' if close else hint}"
            )
    for name, _ in options.socket_urls:
        if name not in APIS:
            raise SettingsError(f"--socket-urls: only {' and '.join(APIS)} use one, not {name!r}")
    if not _ccxt_ids() and (others := [name for name in venues if name not in APIS]):
        raise SettingsError(f"{others[0]} needs ccxt, which is an extra; run `pip install ccxt`")


@cache
def _ccxt_ids() -> frozenset[str]:
    """Read from the names of ccxt's files, because importing it takes a second."""
    spec = find_spec("ccxt")
    if spec is None or spec.origin is None:
        return frozenset()
    files = (Path(spec.origin).parent / "async_support").glob("[a-z]*.py")
    return frozenset(file.stem for file in files)


async def _open(name: str, options: FeedOptions, stack: AsyncExitStack) -> Exchange:
    exchange: Exchange
    if name in APIS:
        session = await stack.enter_async_context(open_session(options.request_timeout / SECOND))
        exchange = Binance(name, session, options)
    else:
        from producers.live.unified import Unified

        exchange = unified = Unified(name, options)
        stack.push_async_callback(unified.close)
    if options.timeframe not in exchange.intervals:
        raise SettingsError(
            f"{name} has no {format_duration(options.timeframe)} bars; set --timeframe to one of "
            + ", ".join(map(format_duration, exchange.intervals))
        )
    return exchange


async def _list_all(
    exchanges: Mapping[str, Exchange], options: FeedOptions, patient: bool
) -> dict[str, _Listing | DataError]:
    """Each venue's answer. Unless `patient`, the first listing leaves the others little time."""
    tasks = {name: asyncio.create_task(_list_markets(options, e)) for name, e in exchanges.items()}
    seconds = None if patient else options.request_timeout / SECOND * _LISTING_PATIENCE
    try:
        for finished in asyncio.as_completed(tasks.values()):
            if isinstance(await finished, _Listing):
                break
        done, _ = await asyncio.wait(tasks.values(), timeout=seconds)
    finally:
        await cancel(list(tasks.values()))
    slow = UnavailableError("no list of markets yet")
    return {name: task.result() if task in done else slow for name, task in tasks.items()}


async def _list_markets(options: FeedOptions, exchange: Exchange) -> _Listing | DataError:
    try:
        markets = await persist(exchange.markets, options.first_retry)
        return _Listing(markets, await persist(exchange.clock, options.first_retry))
    except (BlockedError, UnavailableError) as error:
        return error


def _none_reached(errors: Mapping[str, object]) -> DataError:
    causes = [
        str(error)
        if isinstance(error, BlockedError)
        else f"{name}: {error}"
        if isinstance(error, UntrustedError)
        else f"cannot reach {name} ({error}); check the network and --rest-urls, or try again later"
        for name, error in errors.items()
    ]
    return DataError("; also, ".join(causes))
