"""Checkpoints on a compacted topic: versioned, checksummed, and in chunks that fit a message.

A checkpoint is written under the keys `<slot>/<index>`. The slots are used in turn, so that
compaction leaves the earlier ones whole while a new one is being written. Whichever whole
checkpoint has got furthest is loaded; a torn one is passed over.
"""

import hashlib
import logging
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from consumers.migration import upgraded
from stream.arrays import State
from stream.broker import Broker, Outgoing, scan
from stream.runtime.errors import BrokerError, DataError, MessageError
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.runtime.releases import STAMP, refuse_newer
from stream.wire.codec import VERSION, Fields, pack, unpack

log = logging.getLogger(__name__)

_SLOTS = 3
_CHUNK_BYTES = MAX_MESSAGE_BYTES - 1000


class Checkpoint(NamedTuple):
    next_offset: int
    """How far the role's reader had got."""
    machine: State
    """The saved node or aggregator."""
    service: State
    """What the service around it saved for itself."""
    generation: int = 0
    """Offsets start again in a topic that is made again, so a later generation beats any offset."""

    @property
    def progress(self) -> tuple[int, int]:
        return self.generation, self.next_offset


class Checkpoints:
    """One role's checkpoints."""

    def __init__(self, broker: Broker, topic: str) -> None:
        self._broker, self._topic = broker, topic
        self._slot = -1

    def messages(self, checkpoint: Checkpoint) -> list[Outgoing]:
        """The chunks of the next checkpoint, for the caller to publish."""
        self._slot = (self._slot + 1) % _SLOTS
        raw = pack(checkpoint._asdict() | STAMP)
        starts = range(0, len(raw), _CHUNK_BYTES)
        header = {
            "version": VERSION,
            "type": "checkpoint",
            "sha256": hashlib.sha256(raw).hexdigest(),
            "slot": self._slot,
            "chunks": len(starts),
        }
        messages = []
        for index, start in enumerate(starts):
            data = np.frombuffer(raw, np.uint8)[start : start + _CHUNK_BYTES]
            chunk = pack({**header, "index": index, "data": data})
            messages.append(Outgoing(self._topic, chunk, f"{self._slot}/{index}".encode()))
        return messages

    async def load(self) -> Checkpoint | None:
        latest: dict[tuple[int, int], tuple[str, int, np.ndarray, int]] = {}
        async for record in scan(self._broker, self._topic):
            try:
                chunk = self._chunk(unpack(record.value))
                place = chunk.get("slot", int), chunk.get("index", int)
                digest, count = chunk.get("sha256", str), chunk.get("chunks", int)
                latest[place] = digest, count, chunk.get("data", np.ndarray), record.offset
            except MessageError as error:
                log.warning("%s offset %d is no checkpoint: %s", self._topic, record.offset, error)

        parts: dict[tuple[int, str], list[np.ndarray]] = defaultdict(list)
        written = {}
        for (slot, index), (digest, count, data, offset) in sorted(latest.items()):
            if index < count:
                parts[slot, digest].append(data)
                written[slot, digest] = offset
        best: Checkpoint | None = None
        for slot, digest in sorted(written, key=written.__getitem__):
            raw = b"".join(part.data for part in parts.pop((slot, digest)))
            if hashlib.sha256(raw).hexdigest() != digest:
                log.info("%s: passing over a torn checkpoint", self._topic)
                continue
            refuse_newer(f"a checkpoint in {self._topic}", saved := unpack(raw))
            saved.pop("release", None)
            checkpoint = Checkpoint(**upgraded(saved))
            if best is None or checkpoint.progress >= best.progress:
                best, self._slot = checkpoint, slot
        return best

    def _chunk(self, frame: State) -> Fields:
        """Passing over a chunk of a newer format would start afresh, and write over it."""
        version = frame.get("version")
        if frame.get("type") == "checkpoint" and type(version) is int and version > VERSION:
            raise DataError(
                f"a checkpoint in {self._topic} is from a newer release, with format version "
                f"{version}; it is left as it is, so upgrade again"
            )
        return Fields(frame)


def describe_loss(topic: str, offset: int, held: range) -> str | None:
    """Why `topic` cannot be read from `offset`, if it cannot."""
    if offset < held.start:
        return f"retention has deleted offsets {offset} to {held.start - 1} of {topic} unread"
    if offset > held.stop:
        return f"{topic} ends at offset {held.stop}, before the checkpoint's {offset}"
    return None


def resume_offset(topic: str, offset: int, held: range, skip_lost: bool) -> int:
    """Where to go on reading `topic`. Data that is gone is skipped only on the user's word."""
    if not (loss := describe_loss(topic, offset, held)):
        return offset
    if not skip_lost:
        raise BrokerError(f"{loss}; start another --run, or go on without them with --skip-lost")
    log.warning("%s; skipping what is lost", loss)
    return held.start
