"""A dead man's switch: a URL that is fetched each minute, for as long as the monitor can see."""

import asyncio
import logging
import time
import urllib.error
import urllib.request
from collections.abc import Callable

from consumers.notify.sending import in_daemon_thread

log = logging.getLogger(__name__)

PING_SECONDS = 60.0
_RETRY_SECONDS = _ANSWER_SECONDS = 10.0
_STEP_SECONDS = 0.5


async def keep_pinging(url: str, sees: Callable[[], bool]) -> None:
    failing = False
    while True:
        started, pause = time.monotonic(), _STEP_SECONDS
        if sees():
            try:
                failure = await in_daemon_thread(lambda: _fetch(url), 2 * _ANSWER_SECONDS)
            except TimeoutError:
                failure = "no answer in time"
            if failure and not failing:
                log.warning("--ping failed: %s; trying every %g s", failure, _RETRY_SECONDS)
            elif failing and not failure:
                log.warning("--ping works again")
            failing, pause = bool(failure), _RETRY_SECONDS if failure else PING_SECONDS
        await asyncio.sleep(started + pause - time.monotonic())


def _fetch(url: str) -> str | None:
    """Why it failed, if it did, without the URL, which is a secret."""
    request = urllib.request.Request(url, headers={"User-Agent": "Spikewatch"})
    try:
        urllib.request.urlopen(request, timeout=_ANSWER_SECONDS).close()
    except urllib.error.HTTPError as error:
        with error:
            return f"HTTP status {error.code}"
    except Exception as error:
        return type(getattr(error, "reason", error)).__name__
    return None
