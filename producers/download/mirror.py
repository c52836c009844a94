"""The archive's server."""

import asyncio
import hashlib
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar
from urllib.parse import quote
from xml.etree import ElementTree

from producers.download.klines import DamagedError
from producers.download.layout import File, folder
from producers.download.options import DownloadOptions
from producers.http import Client, NotFoundError, UnavailableError, persist
from stream.runtime.errors import DataError
from stream.runtime.times import SECOND

T = TypeVar("T")

_FAILURES_IN_A_ROW = 8
_MOST_LISTING_PAGES = 100


class Mirror:
    """Verified files, and the list of symbols. `received` counts the bytes of zips."""

    def __init__(self, client: Client, options: DownloadOptions) -> None:
        self.received = 0
        self._client, self._options = client, options
        self._first_retry = options.request_timeout / SECOND / 20
        self._failures = 0

    async def fetch(self, file: File) -> tuple[bytes, bytes | None]:
        """A zip, and its checksum file if it has one."""
        url = f"{self._options.archive_url}/data/{quote(file.path)}"
        # A second try, because a file may be damaged on the way or replaced between two requests.
        for _ in range(2):
            archive = await self._ask(partial(self._client.get, url, partial=bytearray()))
            self.received += len(archive)
            try:
                checksum = await self._ask(partial(self._client.get, f"{url}.CHECKSUM"))
            except NotFoundError:
                return archive, None
            if await asyncio.to_thread(verify, archive, checksum):
                return archive, checksum
        raise DamagedError("wrong checksum")

    async def symbols(self) -> list[str]:
        """Every symbol that the market has had, the delisted ones too."""
        found: set[str] = set()
        try:
            for daily in (False, True):
                found.update(await self._list(f"data/{folder(self._options.market, daily)}"))
        except (UnavailableError, ElementTree.ParseError) as error:
            raise DataError(
                f"cannot list the symbols at {self._options.listing} ({error}); check the network "
                "and --listing-url, or name the pairs with --symbols"
            ) from None
        return sorted(found)

    async def _list(self, prefix: str) -> list[str]:
        folders: list[str] = []
        for _ in range(_MOST_LISTING_PAGES):
            query = {"delimiter": "/", "prefix": prefix, "marker": folders[-1] if folders else ""}
            page = await self._ask(partial(self._client.get, self._options.listing, query))
            root = ElementTree.fromstring(page)
            folders += [item.text or "" for item in root.findall("{*}CommonPrefixes/{*}Prefix")]
            if root.findtext("{*}IsTruncated") != "true":
                return [name.removeprefix(prefix).removesuffix("/") for name in folders]
        raise UnavailableError("the listing has no end")

    async def _ask(self, request: Callable[[], Awaitable[T]]) -> T:
        try:
            answer = await persist(request, self._first_retry)
        except NotFoundError:
            self._failures = 0
            raise
        except UnavailableError as error:
            self._failures += 1
            if self._failures >= _FAILURES_IN_A_ROW:
                raise DataError(
                    f"cannot reach {self._options.archive_url} ({error}); check the network and "
                    "run this again, which keeps what has arrived"
                ) from None
            raise
        self._failures = 0
        return answer


def verify(archive: bytes, checksum: bytes) -> bool:
    """Whether a zip is the one that its `.CHECKSUM` file describes."""
    return checksum.lower().split()[:1] == [hashlib.sha256(archive).hexdigest().encode()]
