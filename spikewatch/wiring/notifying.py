"""From `--notify` and `--ping` to what runs beside the aggregator."""

import asyncio
import re
from collections.abc import Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from consumers.consuming import Recovery
from consumers.notify.sending import Receiver, open_address
from consumers.notify.service import NotifierService
from consumers.notify.watchdog import Watchdog
from spikewatch.config import SecretsOption
from stream.roles.service import RunContext
from stream.runtime.changes import NOBODY
from stream.runtime.errors import SettingsError

if TYPE_CHECKING:
    from consumers.aggregator.service import AggregatorService

_SCHEME = r"[A-Za-z0-9]+://"


def _addresses(text: str) -> tuple[str, ...]:
    """An address may hold commas and spaces, so only a new scheme or line starts the next."""
    parts = re.split(rf"\n|[\s,]+(?={_SCHEME})", text)
    if not (urls := tuple(dict.fromkeys(filter(None, map(str.strip, parts))))):
        raise ValueError("expected an address such as tgram://BOT_TOKEN/CHAT_ID")
    return urls


def _ping_url(text: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@]+([/?#]\S*)?", url := text.strip()):
        raise ValueError("expected one http:// or https:// URL, without a user or password")
    return url


_PING = SecretsOption(
    _ping_url, "URL", "fetch this each minute while the monitor can see: a dead man's switch"
)
_NOTIFY = SecretsOption(
    _addresses, "URL", "tell this Apprise address of falls, limits and outages; may be repeated"
)


@dataclass(frozen=True, slots=True)
class Notifying:
    """Notifications"""

    notify: tuple[str, ...] = field(default=(), repr=False, metadata={"option": _NOTIFY})
    ping: str | None = field(default=None, repr=False, metadata={"option": _PING})

    def receivers(self) -> list[Receiver]:
        return [r for number, url in enumerate(self.notify, 1) for r in open_address(url, number)]


def describe_receivers(receivers: Sequence[Receiver]) -> str:
    """Their services' names, for the run's record. An address is a secret."""
    return ", ".join(dict.fromkeys(receiver.address for receiver in receivers)) or NOBODY


def refuse_addresses(words: Iterable[str]) -> None:
    """Stop an address that lacks its flag before an error about a path or venue quotes it."""
    if any(re.match(_SCHEME, word) for word in words):
        raise SettingsError("a URL is no path or venue; give each address a --notify of its own")


async def with_notifier(
    aggregating: Coroutine[Any, Any, None],
    run: RunContext,
    service: "AggregatorService",
    receivers: Sequence[Receiver],
    recovery: Recovery,
    *,
    watched: bool = True,
    ping: str | None = None,
    folder: Path | None = None,
) -> None:
    """Await `aggregating`, which is `service` at work, with a notifier if there is anyone to tell.

    If it is `watched`, a watchdog says when it has gone blind, and `ping` is fetched while it has
    not. `folder` holds the outbox if the broker cannot.
    """
    service.notified = describe_receivers(receivers)
    notifier = NotifierService(run, receivers, recovery, service, folder) if receivers else None
    pinging = None
    if watched:
        watchdog = Watchdog(run, service, notifier.tell if notifier else None)
        aggregating = watchdog.beside(aggregating)
        if ping:
            from consumers.notify.ping import keep_pinging  # urllib is slow to import

            pinging = asyncio.create_task(keep_pinging(ping, watchdog.sees))
    try:
        await (notifier.beside(aggregating) if notifier else aggregating)
    finally:
        if pinging:
            pinging.cancel()
