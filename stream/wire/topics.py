"""The topics of a run: `spikewatch.<run>.bars.<venue>`, `spikewatch.<run>.fusion` and so on."""

import re
from dataclasses import dataclass

from stream.broker import Keep, Topic
from stream.runtime.limits import MAX_NAME_BYTES


def check_venue(name: object) -> str:
    """Return `name` if a venue may be called so, and raise `ValueError` if not."""
    if not (isinstance(name, str) and name.isprintable() and name.strip()):
        raise ValueError("a venue's name must be printable text")
    if len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"a venue's name may have up to {MAX_NAME_BYTES} bytes")
    return name


def _escape(venue: str) -> str:
    """Write each byte that Kafka would refuse, and the dot, as a dot and two hex digits."""
    return re.sub(rb"[^\w-]", lambda match: b".%02X" % match[0][0], venue.encode()).decode()


@dataclass(frozen=True, slots=True)
class Topics:
    """Names the topics of one run, and says how each is kept."""

    run: str

    def name(self, suffix: str) -> str:
        return f"spikewatch.{self.run}.{suffix}"

    def bars(self, venue: str) -> Topic:
        return Topic(self.bars_prefix + _escape(venue), Keep.QUEUE)

    def checkpoints(self, venue: str | None = None) -> Topic:
        """A node's checkpoints, or without a venue the aggregator's."""
        suffix = "checkpoints" if venue is None else f"checkpoints.{_escape(venue)}"
        return Topic(self.name(suffix), Keep.LATEST)

    def venue(self, topic: str) -> str | None:
        """The venue whose bars `topic` holds, if it is such a topic."""
        escaped = topic.removeprefix(self.bars_prefix).encode()
        raw = re.sub(rb"\.([0-9A-F]{2})", lambda match: bytes([int(match[1], 16)]), escaped)
        try:
            venue = check_venue(raw.decode())
        except ValueError:
            return None
        return venue if self.bars(venue).name == topic else None

    def checkpointed_venue(self, topic: str) -> str | None:
        """The venue whose node's checkpoints `topic` holds, if it is such a topic."""
        prefix = self.name("checkpoints.")
        return (
            self.venue(self.bars_prefix + topic[len(prefix) :])
            if topic.startswith(prefix)
            else None
        )

    @property
    def bars_prefix(self) -> str:
        return self.name("bars.")

    @property
    def fusion(self) -> Topic:
        return Topic(self.name("fusion"), Keep.QUEUE)

    @property
    def context(self) -> Topic:
        return Topic(self.name("context"), Keep.QUEUE)

    @property
    def estimates(self) -> Topic:
        return Topic(self.name("estimates"), Keep.ALL)

    @property
    def events(self) -> Topic:
        return Topic(self.name("events"), Keep.ALL)

    @property
    def dead_letters(self) -> Topic:
        return Topic(self.name("dead-letters"), Keep.ALL)

    @property
    def settings(self) -> Topic:
        return Topic(self.name("settings"), Keep.ALL)

    @property
    def progress(self) -> Topic:
        return Topic(self.name("progress"), Keep.LATEST)
