"""Joining the venues' notices into episodes: each opens once, escalates at most once, and ends."""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

from stream.market.bars import date_of
from stream.runtime.times import DAY, SECOND, format_time
from stream.signals.drawdown import CRITICAL, OVER, QUIET_SPELL, SELLOFF, WARNING, Notice

Event: TypeAlias = dict[str, Any]

SILENT = "silent"
"""The `reason` of an episode that ends because its venues stopped trading in mid-fall."""

_VERSION = 1


class Episodes:
    """Those of one kind. `trading` is the venues that could have seen a fall at that time."""

    latest: Event | None
    _ended: int | None
    _falling: dict[str, Notice]  # the last notice of each venue that is in it now
    _deepest: dict[str, Notice]  # the deepest of each venue that has been in it
    _traded: dict[str, int]  # the last round of each venue that is in it now

    def __init__(self, kind: str = SELLOFF) -> None:
        self._kind, self.latest, self._ended = kind, None, None
        self._falling, self._deepest, self._traded = {}, {}, {}

    def take(self, notice: Notice, trading: Collection[str]) -> list[Event]:
        return self.take_together([notice], trading)

    def take_together(
        self, notices: Sequence[Notice], trading: Collection[str], reason: str | None = None
    ) -> list[Event]:
        """The events that the notices of one moment lead to. An end among them gets `reason`."""
        time, events = notices[0].time, []
        if self._ended is not None and time < self._ended:
            return []  # a slow venue's news of an episode that is over
        for notice in notices:
            # A second warning comes from a venue that has started afresh, and lost its `over`.
            if notice.level != CRITICAL and notice.venue in self._falling:
                del self._falling[notice.venue]
                self._keep_if_deepest(notice)
        alarms = [notice for notice in notices if notice.level != OVER]
        if not self._falling and all(notice.venue in self._deepest for notice in alarms):
            events += self._end(time, trading, reason)
        for notice in alarms:
            self._falling[notice.venue] = notice
            self._keep_if_deepest(notice)
        return events + (self._raise(time, trading) if alarms else [])

    def expire(self, time: int, trading: Collection[str]) -> list[Event]:
        """Give up on venues that stopped trading in mid-fall, or the episode would never end."""
        if not self._deepest:
            return []
        self._traded = {
            venue: time
            if venue in trading
            else max(notice.time, self._traded.get(venue, notice.time))
            for venue, notice in self._falling.items()
        }
        for venue, traded in self._traded.items():
            if time >= traded + QUIET_SPELL[self._kind]:
                del self._falling[venue]
        return [] if self._falling else self._end(time, trading, SILENT)

    def _keep_if_deepest(self, notice: Notice) -> None:
        if notice.fall >= self._deepest.get(notice.venue, notice).fall:
            self._deepest[notice.venue] = notice

    def _raise(self, time: int, trading: Collection[str]) -> list[Event]:
        falling = self._falling
        most = 2 * len(falling) > len({*trading, *falling})
        severe = any(notice.level == CRITICAL for notice in falling.values())
        level = CRITICAL if most and severe else WARNING
        if self.latest and self.latest["level"] in (level, CRITICAL):
            return []
        return [self._event(time, level, falling, trading)]

    def _end(self, time: int, trading: Collection[str], reason: str | None) -> list[Event]:
        if not self._deepest:
            return []
        event = self._event(time, OVER, self._deepest, trading)
        if reason:
            event["reason"] = reason
        self._deepest, self._ended = {}, time
        return [event]

    def _event(
        self, time: int, level: str, notices: dict[str, Notice], trading: Collection[str]
    ) -> Event:
        deepest_first = sorted(notices.values(), key=lambda notice: (-notice.fall, notice.venue))
        lead, last = deepest_first[0], self.latest
        self.latest = {
            "version": _VERSION,
            "type": self._kind,
            "time": format_time(time),
            **({"date": date_of(time - 1, DAY)} if lead.date and not time % DAY else {}),
            "episode": last["episode"] if last and last["level"] != OVER else time // SECOND,
            "level": level,
            "fall": lead.fall,
            "since": format_time(lead.since),
            "venues": sorted(notices),
            "of": len({*trading, *notices}),
            "breadth": lead.breadth,
            "worst": next((notice.worst for notice in deepest_first if notice.worst), {}),
        }
        if made := [one.book_return for one in deepest_first if one.book_return is not None]:
            self.latest["book_return"] = round(sum(made), 2)
        return self.latest
