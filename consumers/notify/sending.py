"""Sending through Apprise. An address is a secret, so it is only ever called by its number."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from consumers.notify.wording import Message
from stream.runtime.errors import SettingsError
from stream.runtime.service import together
from stream.runtime.telemetry import Telemetry

log = logging.getLogger(__name__)

PAUSES = (1.0, 3.0, 9.0)
"""Seconds before each retry."""
_TRY_SECONDS = 30.0
_DOWN_SECONDS = 60.0
_TYPES = {"warning": "warning", "critical": "failure", "over": "success", "info": "info"}


class Receiver:
    """One address. `pauses` come between its tries."""

    def __init__(self, url: str, number: int, pauses: Sequence[float] = PAUSES) -> None:
        logging.getLogger("apprise").disabled = True  # its lines quote addresses
        import apprise

        service = None
        with suppress(Exception):  # and so may its errors
            service = apprise.Apprise.instantiate(url, apprise.AppriseAsset(app_id="Spikewatch"))
        self._apprise: Any = apprise.Apprise()
        if service is None or not self._apprise.add(service):
            raise SettingsError(
                f"--notify: address {number} is not one that Apprise can use; expected one such "
                "as tgram://BOT_TOKEN/CHAT_ID or json://HOST:PORT/PATH"
            )
        self.name = f"address {number} ({service.service_name})"
        self._pauses = pauses
        self._gave_up = -math.inf

    async def deliver(self, message: Message) -> bool:
        """Whether it arrived. Just after giving up there is one try, so that a queue moves."""
        down = time.monotonic() - self._gave_up < _DOWN_SECONDS
        for pause in () if down else self._pauses:
            if await self._try(message):
                return True
            log.warning("notify: %s did not take a message; retrying in %g s", self.name, pause)
            await asyncio.sleep(pause)
        sent = await self._try(message)
        self._gave_up = -math.inf if sent else time.monotonic()
        return sent

    async def _try(self, message: Message) -> bool:
        """Send from a daemon thread: a pool would hold up the exit while a receiver hangs."""
        loop, done, sent = asyncio.get_running_loop(), asyncio.Event(), False

        def send() -> None:
            nonlocal sent
            with suppress(Exception):
                result = self._apprise.notify(
                    body=message.body,
                    title=message.title,
                    notify_type=_TYPES[message.level],
                    body_format="text",
                )
                sent = bool(result)
            with suppress(RuntimeError):  # the loop has closed
                loop.call_soon_threadsafe(done.set)

        threading.Thread(target=send, daemon=True).start()
        with suppress(TimeoutError):
            await asyncio.wait_for(done.wait(), _TRY_SECONDS)
        return sent


async def deliver_to_all(receivers: Sequence[Receiver], message: Message, into: Telemetry) -> None:
    """Send to every address at once, and count the outcomes."""

    async def deliver(receiver: Receiver) -> None:
        if await receiver.deliver(message):
            into.counts["notifications", ""] += 1
        else:
            into.counts["notification_failures", ""] += 1
            log.error("notify: gave up sending %r to %s", message.title, receiver.name)

    await together(*map(deliver, receivers))
