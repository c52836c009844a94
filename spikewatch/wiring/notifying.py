"""From `--notify` to a notifier beside the aggregator."""

import re
from collections.abc import Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from consumers.consuming import Recovery
from consumers.notify.sending import PAUSES, Receiver
from consumers.notify.service import NotifierService
from consumers.notify.watchdog import Watchdog
from consumers.notify.wording import Event
from spikewatch.config import SecretsOption
from stream.runtime.changes import NOBODY
from stream.runtime.errors import SettingsError
from stream.runtime.service import Run

if TYPE_CHECKING:
    from consumers.aggregator.service import AggregatorService

_SCHEME = r"[A-Za-z0-9]+://"


def _addresses(text: str) -> tuple[str, ...]:
    """An address may hold commas and spaces, so only a new scheme or line starts the next."""
    parts = re.split(rf"\n|[\s,]+(?={_SCHEME})", text)
    if not (urls := tuple(dict.fromkeys(filter(None, map(str.strip, parts))))):
        raise ValueError("expected an address such as tgram://BOT_TOKEN/CHAT_ID")
    return urls


_NOTIFY = SecretsOption(
    _addresses, "URL", "tell this Apprise address of sell-offs and outages; may be repeated"
)


@dataclass(frozen=True, slots=True)
class Notifying:
    """Notifications"""

    notify: tuple[str, ...] = field(default=(), repr=False, metadata={"option": _NOTIFY})

    def receivers(self, pauses: Sequence[float] = PAUSES) -> list[Receiver]:
        return [Receiver(url, number, pauses) for number, url in enumerate(self.notify, 1)]


def describe_receivers(receivers: Sequence[Receiver]) -> str:
    """Their services' names, for the run's record. An address is a secret."""
    return ", ".join(receiver.name for receiver in receivers) or NOBODY


def refuse_addresses(words: Iterable[str]) -> None:
    """Stop an address that lacks its flag before an error about a path or venue quotes it."""
    if any(re.match(_SCHEME, word) for word in words):
        raise SettingsError("a URL is no path or venue; give each address a --notify of its own")


def with_notifier(
    aggregating: Coroutine[Any, Any, None],
    run: Run,
    service: "AggregatorService",
    receivers: Sequence[Receiver],
    recovery: Recovery,
    *,
    watched: bool = True,
) -> Coroutine[Any, Any, None]:
    """`aggregating`, which is `service` at work, with a notifier if there is anyone to tell.

    If it is `watched`, a watchdog says when it has gone blind.
    """
    if watched:
        watchdog = Watchdog(
            run, receivers, service.telemetry, lambda: service.aggregator.rounds.venues
        )
        aggregating = watchdog.beside(aggregating)
    if not receivers:
        return aggregating
    service.notified = describe_receivers(receivers)

    def replayed(event: Event) -> bool:
        venues = service.aggregator.rounds.venues
        return any(venues[name].replay for name in event.venues if name in venues)

    notifier = NotifierService(run, receivers, recovery, service.telemetry, replayed)
    return notifier.beside(aggregating)
