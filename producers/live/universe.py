"""Choosing one set of assets for all venues.

A spike grows with the number of assets, so venues' estimates can be fused only if they watch
the same ones. The same asset may trade against another dollar on each, or in lots of a thousand.
"""

import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import TypeAlias

from producers.live.exchange import Market
from producers.source import Selection
from producers.symbols import match, split_pair, without_lot
from stream.runtime.errors import SettingsError

DEFAULT_TOP = 60

_DOLLARS = ("USDT", "USD", "USDC")

log = logging.getLogger(__name__)


Screen: TypeAlias = Callable[[dict[str, dict[str, Market]], int], Awaitable[dict[str, str]]]
"""Given each venue's market for the ranked pairs and how many are wanted, says which behave as
pegged or as copies."""


async def choose_assets(
    listed: Mapping[str, Sequence[Market]], selection: Selection, quote: str | None, screen: Screen
) -> Sequence[str]:
    """The names of what to watch, given each venue's markets."""
    symbols = selection.symbols
    if symbols is None:
        offered = {venue: _offered(venue, markets, quote) for venue, markets in listed.items()}
        return await _most_traded(offered, selection, screen)
    named = {venue: _find(symbols, markets, quote) for venue, markets in listed.items()}
    if unknown := [s for s in symbols if not any(s in found for found in named.values())]:
        raise SettingsError(
            f"{', '.join(unknown)}: not trading on {' or '.join(listed)}; check --symbols"
        )
    return symbols if selection.top is None else await _most_traded(named, selection, screen)


def find_markets(
    venue: str, listed: Sequence[Market], assets: Sequence[str], quote: str | None
) -> list[Market]:
    """One venue's markets for the chosen assets, in the order of their symbols."""
    found = _find(assets, listed, quote)
    markets = sorted(set(found.values()), key=lambda market: market.symbol)
    if len(markets) < 2:
        raise SettingsError(
            f"only {len(markets)} of the assets can be watched on {venue}, and it takes two; "
            "change --symbols, --top or --quote, or leave a venue out"
        )
    if absent := [asset for asset in assets if asset not in found]:
        log.warning("%s: going on without %s, not trading there", venue, ", ".join(absent))
    log.info("%s: watching %s", venue, ", ".join(market.symbol for market in markets))
    return markets


def _main_markets(markets: Sequence[Market], quote: str | None) -> dict[str, Market]:
    """By asset, the markets in one quote. One for the whole venue lasts from restart to restart."""
    if quote is None:
        volume = {q: sum(m.volume for m in markets if m.quote == q) for q in _DOLLARS}
        offered = [q for q in _DOLLARS if any(m.quote == q for m in markets)]
        # Coinbase lists its USD books under USDC too, so a near tie goes to the earlier dollar.
        quote = next((q for q in offered if volume[q] >= 0.5 * max(volume.values())), None)
    by_volume = sorted(markets, key=lambda market: market.volume)
    return {without_lot(m.base.upper()): m for m in by_volume if m.quote == quote}


def _offered(venue: str, markets: Sequence[Market], quote: str | None) -> dict[str, Market]:
    main = _main_markets(markets, quote)
    if not main:
        raise SettingsError(
            f"{venue} has no pairs against {quote or 'a dollar'}; name a currency with --quote"
        )
    return main


def _find(
    symbols: Sequence[str], markets: Sequence[Market], quote: str | None
) -> dict[str, Market]:
    """A pair is taken as it is written where it exists. A bare coin gets the venue's main quote."""
    main = _main_markets(markets, quote)
    pairs = {f"{m.base}/{m.quote}": m for m in markets if quote in (None, m.quote)}
    in_lots = {f"{without_lot(m.base)}/{m.quote}": m for m in pairs.values()}
    pairs = in_lots | pairs
    found = {}
    for symbol in symbols:
        spelling = without_lot(symbol.upper())
        base, written = split_pair(spelling)
        matched = match([symbol, spelling], pairs)
        if market := main.get(spelling) or (main.get(base) if written is None else None):
            found[symbol] = market
        elif matched:
            found[symbol] = pairs[next(iter(matched.values()))]
    return found


async def _most_traded(
    assets: dict[str, dict[str, Market]], selection: Selection, screen: Screen
) -> list[str]:
    top = selection.top or DEFAULT_TOP
    volumes = defaultdict(list)
    for markets in assets.values():
        for asset, market in markets.items():
            volumes[asset].append(market.volume)
    shared = [asset for asset, seen in volumes.items() if len(seen) == len(assets)]
    shared.sort(key=lambda asset: (-sum(volumes[asset]), asset))
    if selection.symbols is None:
        first = next(iter(assets.values()))
        pairs = {f"{first[asset].base}/{first[asset].quote}": asset for asset in shared}
        judged = selection.to_judge(pairs)
        offers = {v: {pair: m[pairs[pair]] for pair in judged} for v, m in assets.items()}
        ranked = [pairs[pair] for pair in selection.best(pairs, top, await screen(offers, top))]
    else:
        ranked = shared[:top]
    if len(ranked) < top:
        log.warning("only %d assets trade on %s", len(ranked), " and on ".join(assets))
    return ranked
