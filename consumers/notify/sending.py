"""Sending through Apprise. An address is a secret, so it is only ever called by its number."""

import asyncio
import hashlib
import logging
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote, unquote

from consumers.notify.wording import Message
from stream.runtime.errors import SettingsError
from stream.runtime.times import SECOND

T = TypeVar("T")

_ANSWER_SECONDS = 20.0
"""Apprise's own 4 s would count a slow receiver as failed, and it would get every retry."""
_TRICKLE_SECONDS = 100.0
_TYPES = {"warning": "warning", "critical": "failure", "over": "success", "info": "info"}
_PACES = {"Telegram": 3200, "Discord": 2100, "Slack": 1100}
"""Milliseconds between two messages to one chat, just within each service's limit."""
_TARGET_LISTS = ("targets", "channels", "topics", "rooms", "users", "devices")


class Failure(NamedTuple):
    reason: str
    retry_after: int = 0


class Receiver:
    """One target of one address, such as one chat of a Telegram bot."""

    def __init__(self, service: Any, number: int, secret: str, target: str = "") -> None:
        self._service, self._secret = service, secret
        self.address = f"address {number} ({service.service_name})"
        self.name = f"{target} of {self.address}" if target else self.address
        self.pace = _PACES.get(str(service.service_name), 0)
        self.lines = min(max(3, (service.body_maxlen - 700) // 65), 50)
        """How many one-line messages fit beside a whole one."""

    def key(self, run: str) -> str:
        """A name for it in storage: too short and too slow a hash to give a password away."""
        secret, salt = self._secret.encode(errors="replace"), run.encode()
        return hashlib.scrypt(secret, salt=salt, n=2**14, r=8, p=1, dklen=4).hex()

    async def send(self, message: Message) -> Failure | None:
        seconds = self._service.socket_read_timeout + _TRICKLE_SECONDS
        try:
            return await in_daemon_thread(lambda: self._send(message), seconds)
        except TimeoutError:
            return Failure(f"its answer took more than {seconds:g} s")

    def _send(self, message: Message) -> Failure | None:
        service, title, body = self._service, message.title, message.body
        service.logger = said = _Transcript()
        if service.service_name == "Discord" and service.resolve_format("text") == "text":
            title, body = (re.sub(r"[\\_*~|]", r"\\\g<0>", text) for text in (title, body))
        # Not `Apprise.notify`, whose thread pool would hold up the exit. Errors may quote secrets.
        with suppress(Exception):
            kind = _TYPES[message.level]
            if service.notify(body=body, title=title, notify_type=kind, body_format="text"):
                return None
        if wait := re.search(r"retry[_ ]after\W{1,4}(\d{1,6}(?:\.\d+)?)", said.text):
            return Failure(f"it asks for a pause of {wait[1]} s", round(float(wait[1]) * SECOND))
        if status := re.search(r"error=(\d{3})\b", said.text):
            return Failure(f"HTTP status {status[1]}")
        if getattr(service, "smtp_host", None) == service.host and "smtp=" not in self._secret:
            return Failure("its domain took no mail; name the mail server with ?smtp=HOST")
        return Failure("no connection, no answer in time, or a refusal")


def open_address(url: str, number: int) -> list[Receiver]:
    """A receiver for each target, since Apprise fails a whole address if one target fails."""
    logging.getLogger("apprise").disabled = True  # its lines quote addresses
    whole = _service(url, number)
    lists = [name for name in _TARGET_LISTS if isinstance(getattr(whole, name, None), list)]
    receivers: list[Receiver] = []
    for name, target in [(kind, one) for kind in lists for one in getattr(whole, kind)]:
        part = _service(url, number)
        vars(part).update({other: [] for other in lists} | {name: [target]})
        if len(part) == 1:
            label = f"target {len(receivers) + 1}"
            receivers.append(Receiver(part, number, f"{url} {name} {target}", label))
    return receivers if len(receivers) == len(whole) > 1 else [Receiver(whole, number, url)]


async def in_daemon_thread(work: Callable[[], T], seconds: float) -> T:
    """The result of `work`, which must not raise. A pool's thread would hold up the exit."""
    loop, done, results = asyncio.get_running_loop(), asyncio.Event(), []

    def run() -> None:
        results.append(work())
        with suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(done.set)

    threading.Thread(target=run, daemon=True).start()
    async with asyncio.timeout(seconds):
        await done.wait()
    return results[0]


def _service(url: str, number: int) -> Any:
    service = _instantiate(url)
    # Apprise cuts a password at a colon, and takes what follows an @ in it for the host.
    if login := re.fullmatch(r"(\w+://[^:/?#@]*:)([^/?#]*[:@][^/?#]*)(@.*)", url):
        mended = _instantiate(login[1] + quote(login[2], safe="%") + login[3])
        if mended is not None and unquote(mended.password or "") == unquote(login[2]):
            service = mended
    if service is None or not service.enabled:
        raise SettingsError(
            f"--notify: address {number} is not one that Apprise can use; expected one such as "
            "tgram://BOT_TOKEN/CHAT_ID or json://HOST:PORT/PATH, with any / # ? in a password "
            "written as %2F %23 %3F"
        )
    service.retry = 0  # the outbox retries
    if "rto=" not in url:
        service.socket_read_timeout = _ANSWER_SECONDS
    return service


def _instantiate(url: str) -> Any:
    import apprise

    with suppress(Exception):  # its errors may quote the address
        return apprise.Apprise.instantiate(url, apprise.AppriseAsset(app_id="Spikewatch"))
    return None


class _Transcript(logging.Logger):
    """Keeps what a service logs, which is the only place where Apprise says why it failed."""

    def __init__(self) -> None:
        super().__init__("apprise", logging.DEBUG)
        self.text = ""

    def handle(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING or str(record.msg).startswith("Response Details"):
            self.text += record.getMessage() + "\n"
