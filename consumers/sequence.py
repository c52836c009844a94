"""Putting one venue's messages in order, once each.

Every batch and report covers a span of event time, and the cursor is where the spans taken so
far end. A span that ends at or before the cursor is a duplicate. One that would leave a gap is
ahead of its turn and is held, so that a stray message cannot drag time forward.
"""

from dataclasses import dataclass, field
from typing import Annotated, Generic, Protocol, TypeAlias, TypeVar

import numpy as np

from stream.broker import Record
from stream.runtime.errors import MessageError
from stream.runtime.times import CLOCK_SKEW, format_time
from stream.state import SavedAs

GAP_AFTER = 16
"""When this many messages in a row are ahead of their turn, the gap before them is real."""
STRAY_AFTER = 256
"""A message that is still held after this many others were taken is a stray."""
STRAY = "it was ahead of its turn, and the messages before it never came"
_MOST_HELD = 2 * GAP_AFTER

SavedRecord: TypeAlias = Annotated[
    Record,
    SavedAs(
        lambda record: [
            record.topic,
            record.offset,
            np.frombuffer(record.value, "u1"),
            record.stamp,
        ],
        lambda saved: Record(saved[0], saved[1], None, saved[2].tobytes(), saved[3]),
    ),
]


class Span(Protocol):
    @property
    def start(self) -> int: ...

    @property
    def end(self) -> int: ...


T = TypeVar("T", bound=Span)


@dataclass(slots=True)
class Turn(Generic[T]):
    """The messages that are now ready, in order, and the duplicates and strays that were found."""

    ready: list[tuple[T, Record]]
    duplicates: int
    strays: list[Record]


@dataclass(slots=True)
class Sequencer(Generic[T]):
    cursor: int | None = None
    _held: list[tuple[T, Record, int]] = field(default_factory=list)
    _taken: int = 0
    _waited: int = 0

    @property
    def held(self) -> list[T]:
        return [span for span, _, _ in self._held]

    @property
    def earliest_held(self) -> int | None:
        """The offset to read from again after a restart, which forgets what is held."""
        return min((record.offset for _, record, _ in self._held), default=None)

    def offer(self, span: T, record: Record, slack: int = 0) -> Turn[T]:
        """Take the next arrival. A gap of up to `slack` is believed at once."""
        if self.cursor is None:
            self.cursor = span.start
        if span.end <= self.cursor:
            return Turn([], 1, [])
        if span.start <= self.cursor + slack:
            return self._release(span, record)
        if any((span.start, span.end) == (other.start, other.end) for other, _, _ in self._held):
            return Turn([], 1, [])
        self._held.append((span, record, self._taken))
        self._held.sort(key=lambda held: held[0].start)
        self._waited += 1
        if self._waited >= GAP_AFTER:
            return self._release(*self._held.pop(0)[:2])
        return Turn([], 0, [self._held.pop()[1]] if len(self._held) > _MOST_HELD else [])

    def _release(self, span: T, record: Record) -> Turn[T]:
        ready, duplicates, cursor = [(span, record)], 0, span.end
        while self._held and self._held[0][0].start <= cursor:
            span, record, _ = self._held.pop(0)
            if span.end > cursor:
                ready.append((span, record))
                cursor = span.end
            else:
                duplicates += 1
        self.cursor, self._taken, self._waited = cursor, self._taken + 1, 0
        if not self._held:
            return Turn(ready, duplicates, [])
        strays = [record for _, record, at in self._held if self._taken - at > STRAY_AFTER]
        self._held = [held for held in self._held if self._taken - held[2] <= STRAY_AFTER]
        return Turn(ready, duplicates, strays)


def refuse_future(time: int, now: int) -> None:
    if time > now + CLOCK_SKEW:
        raise MessageError(f"it is stamped {format_time(time)}, which is in the future")
