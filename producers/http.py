"""Being a good client: pacing, `Retry-After`, backoff, and what a status means.

aiohttp is imported only when a client is opened, because settings are declared from here too.
"""

import asyncio
import logging
import random
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager, suppress
from email.utils import parsedate_to_datetime
from itertools import islice
from time import monotonic
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from stream.runtime.errors import DataError
from stream.tls import tls_context

if TYPE_CHECKING:
    from aiohttp import ClientSession

T = TypeVar("T")
R = TypeVar("R")

MAX_BODY_BYTES = 64 << 20
"""A month of minute bars is 2 MB zipped, and Binance's list of markets 16 MB."""

FORBIDDEN = "HTTP 403, for too many requests or from a blocked region"

_LONGEST_BAN = 3 * 24 * 3600.0
_LONGEST_PATIENCE = 120.0

log = logging.getLogger(__name__)


class UnavailableError(DataError):
    """A request failed. Trying again may help."""


class NotFoundError(UnavailableError):
    """HTTP 404."""


class ForbiddenError(UnavailableError):
    """HTTP 403, from a server where that is not known to mean a ban."""


class UntrustedError(UnavailableError):
    """The server's certificate was refused."""


class ThrottledError(UnavailableError):
    """The server asked for a pause, of `seconds`."""

    def __init__(self, seconds: float, why: str) -> None:
        super().__init__(f"{why}; pausing for {seconds:,.0f} s")
        self.seconds = seconds


class BlockedError(DataError):
    """HTTP 451: the server does not serve this region. Trying again will not help."""


class RateLimiter:
    """Spaces out the requests to one server, and stops them all when it asks for a pause.

    A request of weight 1 takes `gap` seconds of the allowance, and up to `burst` seconds of it
    may be spent ahead. `pause` is the wait after a refusal that names none, and `ban` is the
    least wait after a 403, on a server where that means a ban.
    """

    def __init__(
        self, name: str, gap: float = 0, burst: float = 0, pause: float = 10, ban: float = 0
    ) -> None:
        self.name, self.ban = name, ban
        self._gap, self._burst, self._pause = gap, burst, pause
        self._spent_until = self._closed_until = -float("inf")
        self._turn = asyncio.Lock()

    async def admit(self, weight: float = 1) -> None:
        async with self._turn:
            while (opens := max(self._closed_until, self._spent_until - self._burst)) > monotonic():
                await asyncio.sleep(opens - monotonic())
            self._spent_until = max(self._spent_until, monotonic()) + weight * self._gap

    def allowance(self, seconds: float) -> float:
        """The request weight that an idle limiter admits in this long."""
        return (seconds + self._burst) / self._gap

    def close(self, why: str, seconds: float | None = None) -> ThrottledError:
        """Admit nothing for a while. Returns the error for the request that was refused."""
        error = ThrottledError(self._pause if seconds is None else seconds, why)
        if self._closed_until <= monotonic():
            log.warning("%s: %s", self.name, error)
        self._closed_until = max(self._closed_until, monotonic() + error.seconds)
        return error

    def check_status(self, status: int, headers: Mapping[str, str]) -> None:
        """Raise if the response is a rate limit, a ban or a blocked region."""
        if status == 451:
            raise BlockedError(
                f"{self.name} does not serve this region (HTTP 451); use another venue, "
                "or run Spikewatch where this one is available"
            )
        if status == 403 and self.ban:
            raise self.close(FORBIDDEN, max(self.ban, retry_after(headers) or 0))
        if status >= 400:
            seconds = retry_after(headers)
            if seconds is not None or status in (418, 429):
                raise self.close(
                    f"HTTP {status}, {'busy' if status >= 500 else 'rate limited'}", seconds
                )


class Client:
    """GET requests to one server. Each call is one attempt."""

    def __init__(self, session: "ClientSession", limiter: RateLimiter) -> None:
        self.session, self.limiter = session, limiter

    async def get(
        self,
        url: str,
        query: Mapping[str, str | int] | None = None,
        *,
        weight: float = 1,
        partial: bytearray | None = None,
    ) -> bytes:
        """The body. A cut-off transfer stays in `partial`, and the next call gets the rest."""
        body = bytearray() if partial is None else partial
        headers = {"Range": f"bytes={len(body)}-", "Accept-Encoding": "identity"} if body else {}
        await self.limiter.admit(weight)
        with network_errors():
            async with self.session.get(url, params=query, headers=headers) as response:
                status = response.status
                self.limiter.check_status(status, response.headers)
                if status == 403:
                    raise ForbiddenError(FORBIDDEN)
                if status == 404:
                    raise NotFoundError("HTTP 404")
                if status in (200, 416):
                    body.clear()
                if status not in (200, 206):
                    raise UnavailableError(f"HTTP {status}")
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > MAX_BODY_BYTES:
                        body.clear()
                        raise UnavailableError(f"the answer is over {MAX_BODY_BYTES >> 20} MB")
        return bytes(body)


@asynccontextmanager
async def open_session(timeout: float) -> AsyncIterator["ClientSession"]:
    """A session that waits `timeout` seconds for a connection or a byte, and uses HTTPS_PROXY."""
    import aiohttp

    limits = aiohttp.ClientTimeout(total=60 * timeout, connect=timeout, sock_read=timeout)
    connector = aiohttp.TCPConnector(ssl=tls_context())
    async with aiohttp.ClientSession(
        connector=connector, timeout=limits, trust_env=True
    ) as session:
        yield session


@contextmanager
def network_errors() -> Iterator[None]:
    """Turn the ways in which a connection fails into one error."""
    import aiohttp

    try:
        yield
    except TimeoutError:
        raise UnavailableError("no answer in time") from None
    except aiohttp.ClientPayloadError:
        raise UnavailableError("the transfer was cut off") from None
    except (aiohttp.ClientError, OSError) as error:
        said = str(error)[:200] or type(error).__name__
        raise untrusted(error) or UnavailableError(said) from None


def untrusted(error: BaseException | None) -> UntrustedError | None:
    """The error to raise if a certificate is what caused this one."""
    while error is not None:
        if isinstance(error, ssl.SSLCertVerificationError) and hasattr(error, "verify_message"):
            return UntrustedError(
                f"its TLS certificate was refused ({error.verify_message}); behind a proxy that "
                "inspects TLS, set SSL_CERT_FILE to a file with the proxy's authority"
            )
        error = error.__cause__
    return None


def retry_after(headers: Mapping[str, str]) -> float | None:
    """The pause that an answer asks for. A date is read against the server's own clock."""
    named = {key.lower(): value for key, value in headers.items()}
    seconds = None
    with suppress(KeyError, ValueError):
        seconds = float(named["retry-after"])
    with suppress(KeyError, ValueError, TypeError, OverflowError):
        until, since = (parsedate_to_datetime(named[key]) for key in ("retry-after", "date"))
        seconds = (until - since).total_seconds()
    return min(seconds, _LONGEST_BAN) if seconds is not None and seconds >= 0 else None


def backoff(first: float) -> Iterator[float]:
    """Waits that double up to 60 times the first, jittered so that clients do not march in step."""
    wait = first
    while True:
        yield wait * random.uniform(0.75, 1)
        wait = min(2 * wait, 60 * first)


async def persist(attempt: Callable[[], Awaitable[T]], first_wait: float, tries: int = 4) -> T:
    """Try a few times. A 403 or 404 is an answer, and a long ban is not waited out."""
    for wait in islice(backoff(first_wait), tries - 1):
        try:
            return await attempt()
        except UnavailableError as error:
            banned = isinstance(error, ThrottledError) and error.seconds > _LONGEST_PATIENCE
            if banned or isinstance(error, ForbiddenError | NotFoundError | UntrustedError):
                raise
        await asyncio.sleep(wait)
    return await attempt()


async def each(work: Callable[[T], Awaitable[R]], items: Iterable[T], at_once: int) -> list[R]:
    """Do `work` on all items, a few at a time. The first error stops the rest and is raised."""
    queue = enumerate(items)
    results: dict[int, R] = {}

    async def worker() -> None:
        for index, item in queue:
            results[index] = await work(item)

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(at_once):
                group.create_task(worker())
    except ExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [results[index] for index in range(len(results))]


def base_url(*schemes: str) -> Callable[[str], str]:
    """A parser for a setting that holds a server's address."""

    def parse(text: str) -> str:
        url = text.strip().rstrip("/")
        with suppress(ValueError):
            parts = urlsplit(url)
            plain = not any(mark in url for mark in "@?# ")
            if parts.scheme in schemes and parts.hostname and parts.port != 0 and plain:
                return url
        raise ValueError(f"expected an address such as {schemes[0]}://HOST:PORT, with no password")

    return parse
