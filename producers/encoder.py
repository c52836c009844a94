"""One source on its way to its topics: gaps filled, rows dealt out, progress remembered."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from producers.split import deal, venue_names
from stream.broker import Outgoing
from stream.market.bars import Bars
from stream.market.reader import MarketReader
from stream.market.rows import Rows
from stream.runtime.changes import Change, with_history
from stream.runtime.errors import SettingsError
from stream.runtime.settings import Model
from stream.runtime.times import format_time
from stream.signals.bar_signals import BarSignals
from stream.wire.codec import Fields, document, encode, encode_batch
from stream.wire.codec.documents import with_leg
from stream.wire.topics import Topics


@dataclass(slots=True)
class Progress:
    """How far a source has been published, kept on the run's progress topic."""

    source: str
    epoch: int = 0
    through: int = 0  # 0 until something is published
    fingerprint: str = ""

    @classmethod
    def decode(cls, raw: bytes) -> "Progress":
        fields = Fields.parse(raw)
        fields.expect("progress")
        epoch, through = fields.get("leg", int), fields.time("through")
        return cls(fields.get("source", str), epoch, through, fields.get("fingerprint", str))

    def message(self, topics: Topics) -> Outgoing:
        value = document("progress", **with_leg(asdict(self)))
        return Outgoing(topics.progress.name, value, self.source.encode())


class Encoder:
    """Turns a source's blocks into messages that follow one another with no gap.

    What an earlier start of the producer has published is passed over.
    """

    def __init__(self, name: str, model: Model, topics: Topics, split: int | None) -> None:
        self.name = name
        self.venues = venue_names(name, split) if split else [name]
        # A node that is dealt some of the rows cannot see a drawdown.
        self._market = BarSignals(name, model) if split else None
        self.progress = Progress(name)
        self.cursor = 0
        self._model, self._topics = model, topics

    @property
    def maker(self) -> MarketReader | None:
        """What reads the bars, if the producer does so itself."""
        return self._market.reader if self._market else None

    def remember(self, changes: Sequence[Change]) -> None:
        """Judge what was published before by the settings of its time, so that a fall ends."""
        if self._market and (ours := [change for change in changes if change.venue == self.name]):
            self._market = BarSignals(self.name, with_history(self._model, ours))

    def recognise(self, first: Bars) -> None:
        """Refuse a history that overlaps what was published and starts differently."""
        progress, fingerprint = self.progress, _fingerprint(first)
        overlaps = progress.through and first.start < progress.through
        if overlaps and fingerprint != progress.fingerprint:
            raise SettingsError(
                f"run {self._topics.run} already has other bars for {self.name}, up to "
                f"{format_time(progress.through)}; give it the same files and selection, "
                "bars from that time on, or another --run"
            )
        progress.fingerprint = fingerprint

    def gap_before(self, bars: Bars) -> Bars | None:
        """The halt, if there is one, between the cursor and `bars`."""
        return (
            Bars.idle(self.cursor, bars.start, bars.interval) if bars.start > self.cursor else None
        )

    def messages(self, bars: Bars) -> list[Outgoing]:
        """What to publish for the block that starts at the cursor."""
        self.cursor = bars.end
        rows, notices = self._market.push(bars) if self._market else ([], [])
        batches: Sequence[Bars | Rows] = rows if self._market else [bars]
        through = self.progress.through
        fresh = [batch.between(through, batch.end) for batch in batches if batch.end > through]
        messages = [message for batch in fresh for message in self._encode(batch)]
        first = self._topics.bars(self.venues[0]).name
        return [Outgoing(first, encode(n)) for n in notices if n.time > through] + messages

    def published(self) -> None:
        """Note that the broker has all the messages so far."""
        reached = self.cursor - self.cursor % self._model.round if self.maker else self.cursor
        self.progress.through = max(self.progress.through, reached)

    def _encode(self, batch: Bars | Rows) -> Iterator[Outgoing]:
        parts: list[Bars | Rows]
        if isinstance(batch, Rows):
            parts = list(deal(batch, len(self.venues), self._model.seed))
        else:
            parts = [batch]
        for venue, part in zip(self.venues, parts, strict=True):
            topic = self._topics.bars(venue).name
            yield from (Outgoing(topic, frame) for frame in encode_batch(part))


def _fingerprint(first: Bars) -> str:
    """Tells one input from another by its first traded bar, which a later `--end` cannot change."""
    traded = ~np.isnan(first.close)
    row = int(traded.any(axis=1).argmax())
    prices = zip(first.symbols, first.close[row].tolist(), traded[row], strict=True)
    described = (first.start + row * first.interval, [(s, p) for s, p, kept in prices if kept])
    return hashlib.sha256(repr(described).encode()).hexdigest()[:16]
