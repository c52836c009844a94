"""Where the outbox outlasts a restart: a topic or, with the memory broker, the run's folder."""

import secrets
from contextlib import suppress
from pathlib import Path

from consumers.notify.outbox import Outbox
from consumers.run_folder import OUTBOX, write_atomically
from stream.broker import Keep, Outgoing, Topic, Writer, scan
from stream.roles.service import RunContext
from stream.runtime.errors import DataError, MessageError
from stream.runtime.releases import STAMP, refuse_newer
from stream.state import load, save
from stream.wire.codec.fields import Fields, document

_ENVELOPE = {"version", "type", "writer", *STAMP}


class Storage:
    """Release 0.2.0 stored `began` and `offset` alone, and they mean the same here."""

    def __init__(self, run: RunContext, folder: Path | None) -> None:
        self.topic = Topic(run.topics.name("notified"), Keep.LATEST)
        self._broker, self._file = run.brokers.fusion, folder and folder / OUTBOX
        self._place = str(self._file or self.topic.name)
        self._identity = secrets.token_hex(8)
        self._loaded: dict[str, object] | None = None

    async def load(self, outbox: Outbox) -> None:
        """Take over what another process stored. What this one stored is no newer than `outbox`."""
        stored = await self._read()
        if stored is None or stored == self._loaded or stored.get("writer") == self._identity:
            return
        refuse_newer(self._place, stored)
        try:
            load(outbox, {key: stored[key] for key in stored.keys() - _ENVELOPE})
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise self._unreadable(error) from None
        self._loaded = stored
        if self._file:
            outbox.rewind(0)

    async def store(self, outbox: Outbox, writer: Writer) -> None:
        """Raises `FencedError` if another process has taken over."""
        if self._file or self._broker.durable:
            stored = document("notified", writer=self._identity, **STAMP, **save(outbox))
            if self._file:
                write_atomically(self._file, stored)
            else:
                await writer.commit([Outgoing(self.topic.name, stored, b"position")])

    async def _read(self) -> dict[str, object] | None:
        stored = None
        if self._file and self._file.exists():
            try:
                stored = Fields.parse(self._file.read_bytes()).raw
            except MessageError as error:
                raise self._unreadable(error) from None
        async for record in scan(self._broker, self.topic.name):
            with suppress(MessageError):
                (fields := Fields.parse(record.value)).expect("notified")
                stored = fields.raw
        return stored

    def _unreadable(self, error: Exception) -> DataError:
        return DataError(
            f"{self._place} cannot be read ({error}); restore it, or delete it and lose any "
            "messages that it has yet to deliver"
        )
