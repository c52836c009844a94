"""Telling of a fall while a venue's node has yet to get its history.

A node takes bars in order, so it cannot judge the latest until it has all the older ones. Until
then the producer judges them, and sends what it finds ahead of the bars. The node passes those
notices on, and announces nothing of its own from before the last of them.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace

from stream.market.bars import Bars
from stream.market.reader import MarketReader
from stream.runtime.settings import Model
from stream.runtime.times import SECOND
from stream.signals.drawdown import OVER, Notice
from stream.signals.selloff import FallDetector


class Lookout:
    """One venue's."""

    def __init__(self, venue: str, model: Model) -> None:
        self._venue, self._model = venue, model
        self._judge = _fresh_judge(venue, model)
        self._sent: dict[str, Notice] = {}
        """The last of each kind."""

    def preview(self, bars: Bars, *, as_of_now: bool) -> list[Notice]:
        """What to send for the next of the latest bars. Only the node can say that it is over."""
        notices = _still_open(self._judge(bars))
        return self._tell(notices, bars.end if as_of_now else bars.start)

    def hand_over(self, history: Bars, *, late: bool) -> list[Notice]:
        """What to send before the node gets `history`, which ends with the previewed bars.

        `late` says that another venue has spoken, so that the past has been told.
        """
        if not (self._sent or late):
            return []  # the node can tell all of it, in order
        found = _fresh_judge(self._venue, self._model)(history)
        silenced = history.end if late else max(notice.time for notice in self._sent.values())
        missed = {notice.kind: notice for notice in found if notice.time <= silenced}
        notices = self._tell(missed.values(), silenced)
        if not self._sent:  # all is calm, and saying so keeps the node from telling the past
            return [Notice(self._venue, history.end, OVER, 0.0, history.end, 0.0, {})]
        return notices

    def _tell(self, notices: Iterable[Notice], earliest: int) -> list[Notice]:
        """Those that change a level, stamped so that they follow what was sent before."""
        news = []
        for notice in notices:
            last = self._sent.get(notice.kind)
            if notice.level != (last.level if last else OVER):
                # The aggregator takes a second notice of one kind and time for a duplicate.
                earliest = max(earliest, notice.time, last.time + SECOND if last else earliest)
                self._sent[notice.kind] = replace(notice, time=earliest)
                news.append(self._sent[notice.kind])
        return news


def _fresh_judge(venue: str, model: Model) -> Callable[[Bars], list[Notice]]:
    reader, detector = MarketReader(model.rules), FallDetector(venue, model)
    return lambda bars: detector.push(reader.read(bars).path)


def _still_open(notices: Iterable[Notice]) -> list[Notice]:
    """Those that no later one of their kind has ended."""
    kept: list[Notice] = []
    for notice in notices:
        if notice.level == OVER:
            kept = [earlier for earlier in kept if earlier.kind != notice.kind]
        else:
            kept.append(notice)
    return kept
