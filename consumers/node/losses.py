"""Finding out whether a bars topic still holds all that its node has yet to read."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass

from consumers.checkpoints import describe_loss
from consumers.consuming import POLL_SECONDS
from stream.broker import Broker, Record


@dataclass(slots=True)
class Bookmark:
    """The last record that a node read. A topic that was made again has another in its place."""

    offset: int = -1
    checksum: int = 0

    def move_to(self, record: Record) -> None:
        self.offset, self.checksum = record.offset, zlib.crc32(record.value)


async def find_losses(
    broker: Broker, positions: Mapping[str, tuple[int, Bookmark]]
) -> dict[str, str]:
    """Given each topic's next offset and bookmark, say what is lost of those that lost any."""
    held = await broker.bounds(list(positions))
    losses = {
        topic: loss
        for topic, (offset, _) in positions.items()
        if (loss := describe_loss(topic, offset, held[topic]))
    }
    marks = {t: m for t, (_, m) in positions.items() if t not in losses and m.offset in held[t]}
    if not marks:
        return losses
    async with broker.reader() as reader:
        while marks:
            await reader.assign({topic: mark.offset for topic, mark in marks.items()})
            while not (records := await reader.poll(POLL_SECONDS)):
                if all(reader.positions[topic] >= held[topic].stop for topic in marks):
                    return losses
            for record in records:
                mark = marks.pop(record.topic, None)
                if mark and mark != Bookmark(record.offset, zlib.crc32(record.value)):
                    losses[record.topic] = f"{record.topic} was deleted and made again"
    return losses
