"""Which of a run's aggregators leads: the one that wrote the last checkpoint."""

import asyncio
import secrets
import time
from collections.abc import Callable

from consumers.checkpoints import Checkpoints
from consumers.consuming import POLL_SECONDS, Every
from stream.roles.service import RunContext
from stream.runtime.errors import FencedError
from stream.runtime.times import SECOND

_MISSED_CHECKPOINTS = 3
_TAKEOVER_SECONDS = 5.0


class Leadership:
    def __init__(self, run: RunContext, checkpoints: Checkpoints) -> None:
        self.identity = secrets.token_hex(8)
        self.has_led = False
        self._run, self._checkpoints = run, checkpoints

    async def refuse_if_replaced(self) -> None:
        """Raise if another aggregator has taken over, or a newer release wrote the checkpoint."""
        last = await self._checkpoints.load()
        if self.has_led and last and last.service["leader"] != self.identity:
            raise FencedError(f"another aggregator has taken over run {self._run.topics.run}")

    async def after_refused_commit(self) -> None:
        """Raise if that was a takeover, and return if it was only a transaction that timed out.

        A newcomer gets time to write its first checkpoint, or the two would fence each other.
        """
        self.has_led, waited = True, Every(_TAKEOVER_SECONDS)
        while not (waited() or self._run.stop.is_set()):
            await self.refuse_if_replaced()
            await asyncio.sleep(POLL_SECONDS)

    async def stand_by(self, checkpoint_every: int, on_answer: Callable[[], None]) -> None:
        """Return once the leader has stopped writing checkpoints."""
        broker, topic = self._run.brokers.fusion, self._run.topics.checkpoints().name
        patience = _MISSED_CHECKPOINTS * checkpoint_every / SECOND
        self.has_led, last, since = False, None, time.monotonic()
        while time.monotonic() - since < patience:
            if last != (last := (await broker.bounds([topic]))[topic].stop):
                since = time.monotonic()
            on_answer()
            await asyncio.sleep(min(1.0, patience / 10))
