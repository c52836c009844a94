"""Keeping back bars that are stamped ahead of the clock, or they would displace the real ones.

Such a bar is held until the next bars show what it was. If they are on time, it was a stray. If
they keep coming early too, the publisher's clock is ahead, and that lead is allowed for.
"""

import logging
from dataclasses import dataclass, field

from consumers.node.merging import Part
from stream.broker import Record
from stream.market.bars import Bars
from stream.runtime.limits import MAX_ASSETS
from stream.runtime.times import SECOND, format_time

log = logging.getLogger(__name__)

_LEAST_TOLERANCE = 10 * SECOND
_BELIEVED_AFTER_BARS = 1.5
_MOST_HELD = 3 * MAX_ASSETS


def arrival(record: Record, now: int) -> int:
    """When a record came: by its stamp, so that a backlog is judged as it would have been live.

    On a topic that Spikewatch did not make, the stamp is the publisher's. It is of no use if it
    is missing, or is a bar's own time, which is a whole second.
    """
    return min(record.stamp, now) if record.stamp > 0 and record.stamp % SECOND else now


@dataclass(slots=True)
class EarlyBars:
    held: list[Part] = field(default_factory=list)
    """Each record is stamped with its arrival."""
    lead: int = 0
    """How far the publisher's clock is known to be ahead."""

    def screen(
        self, bars: Bars, record: Record, clock: int, cursor: int
    ) -> tuple[list[Part], list[tuple[Record, str]]]:
        """The bars that may go on, and the records that are refused. `cursor` ends those taken."""
        if self.lead and bars.end <= min(clock, cursor) and clock < bars.end + bars.interval:
            return [], [(record, "bars that were stamped ahead of the clock have taken its place")]
        latest_end = clock + self.lead + max(bars.interval // 2, _LEAST_TOLERANCE)
        on_time = bars.between(bars.start, latest_end - bars.interval + 1)
        ready, refused = list[Part](), list[tuple[Record, str]]()
        if on_time.end > max(on_time.start, cursor):
            ready, refused = self._settle(on_time)
            self.lead = self.lead if bars.end > clock else 0
        if on_time.end > on_time.start:
            ready.append(Part(on_time, record))
        if on_time.end == bars.end:
            return ready, refused
        early = Part(bars.between(on_time.end, bars.end), record._replace(stamp=clock))
        waited = clock - self.held[0].record.stamp if self.held else 0
        if waited < _BELIEVED_AFTER_BARS * bars.interval and len(self.held) < _MOST_HELD:
            self.held.append(early)
            return ready, refused
        self.lead = bars.end - clock
        text = "node: the bars of %s keep coming %d s before they end; check its publisher's clock"
        log.warning(text, record.topic, self.lead // SECOND)
        believed, strays = self._settle(early.bars)
        return [*ready, *believed, early], refused + strays

    def release(self) -> list[Part]:
        held, self.held = self.held, []
        return held

    def _settle(self, real: Bars) -> tuple[list[Part], list[tuple[Record, str]]]:
        """Let go what fits before or beside the `real` bars, and refuse the rest."""
        fitting, strays, symbols = [], [], set(real.symbols)
        for part in self.release():
            bars, record = part
            if bars.end <= (real.end if symbols.isdisjoint(bars.symbols) else real.start):
                fitting.append(part)
            else:
                end, came = format_time(bars.end), format_time(record.stamp)
                strays.append((record, f"it is stamped {end}, which was in the future at {came}"))
        return fitting, strays
