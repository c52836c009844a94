"""What each address is sent next, and when. No I/O, no clock.

A message waits until every address has taken it, and each address goes at its own pace. An
address is sent, in this order:

1. all that is late, as one summary that ends with the state now;
2. the next message or, if the service limits its rate, all that have queued up;
3. whatever is open that it has not heard of since this process started.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from consumers.notify.wording import SEVERITY, Message, join, stamp, state_now, summarise
from stream.arrays import State
from stream.runtime.times import FIRST_TIME, MINUTE, SECOND
from stream.signals.drawdown import SELLOFF, SLIDE

LATE = 2 * MINUTE
"""The age at which a live message goes into a summary."""
URGENT = 10 * MINUTE
"""Until a message is this old, the pause between its tries stays short."""
SHORT_PAUSE, LONG_PAUSE = 15 * SECOND, 5 * MINUTE
CAUGHT_UP, STALLED = 5 * SECOND, 30 * SECOND
"""A catch-up is over after this long without news: with current bars, and without."""
SLIDE_WAIT = 3 * SECOND
"""A slide waits this long for a sell-off of the same bar."""
CAPACITY = 500
"""Keeps the saved outbox within one Kafka message."""


@dataclass(slots=True)
class Address:
    """One receiver's limits, and what a restart forgets about it."""

    key: str
    pace: int = 0
    """The least time between two messages."""
    lines: int = 25
    """How many a summary may list."""
    failures: int = 0
    tried: int = FIRST_TIME
    not_before: int = FIRST_TIME
    told: dict[str, Message] = field(default_factory=dict)
    """The last message on each subject that it has taken."""


@dataclass(slots=True)
class Queued:
    message: Message
    time: int
    waiting: list[str]
    """The keys of the addresses that have yet to take it."""


class Delivery(NamedTuple):
    """A `message` to send. It stands for those `carried`, and reports those `told`."""

    message: Message
    carried: Sequence[Queued]
    told: Sequence[Message]


class Outbox:
    began: int
    """When the run first had an address. Older events are history, and are not queued."""
    offset: int
    """Of the first record on the events topic that has not been taken in."""
    _newest: int
    _keys: list[str]
    _queue: list[Queued]
    _dropped: Counter[str]

    def __init__(self, run: str, addresses: Sequence[Address], now: int) -> None:
        self._run, self._addresses = run, addresses
        self.began, self.offset, self._newest = now, 0, FIRST_TIME
        self._keys = [address.key for address in addresses]
        self._queue, self._dropped = [], Counter()
        self._latest: dict[str, Message] = {}
        self._repeated = FIRST_TIME
        self._reached, self._current, self._stirred = FIRST_TIME, False, now
        self._own: list[Queued] = []
        self.leading_since = now
        self.blindness: str | None = None
        """What the monitor cannot see, in whole sentences."""
        self.closing = False
        """Nothing more will come, so nothing is held back."""

    def before_load(self, state: State) -> None:
        """What this leader has said of the monitor may not have been stored yet."""
        since = self.leading_since
        self._own = [q for q in self._queue if not q.message.subject and q.time >= since]

    def after_load(self) -> None:
        """An address that replaces another, as when a token is mended, gets what that lacked."""
        keys = [address.key for address in self._addresses]
        gone = set(self._keys) - set(keys)
        for queued in self._queue:
            orphaned = not gone.isdisjoint(queued.waiting)
            queued.waiting = [
                key for key in keys if key in queued.waiting or (orphaned and key not in self._keys)
            ]
        self._keys, self._queue = keys, [queued for queued in self._queue if queued.waiting]
        loaded = [queued.message for queued in self._queue]
        self._queue += [queued for queued in self._own if queued.message not in loaded]

    def rewind(self, offset: int) -> None:
        """The events topic has begun again at `offset`, and may repeat what was taken in."""
        self.offset, self._repeated, self._latest = offset, self._newest, {}

    def take(self, message: Message | None, offset: int, now: int) -> None:
        """Take in a record of events. One before `self.offset` only says what is open."""
        new, self.offset = offset >= self.offset, max(self.offset, offset + 1)
        if message is None:
            return
        self._latest[message.subject], self._stirred = message, now
        history = message.time <= self._repeated or message.time < min(self.began, now - LATE)
        if new and (message.replay or not history):
            self._newest = max(self._newest, min(message.time, now))
            self.post(message, now)

    def post(self, message: Message, now: int) -> None:
        """Queue `message`. One that has no time is of this moment."""
        if not message.when:
            message = message._replace(time=now, when=f"{stamp(now)} UTC")
        waiting = []
        for address in self._addresses:
            selloff = address.told.get(SELLOFF, message)
            # A venue's slide can come just after another's sell-off, and adds nothing to it.
            if _same_fall(message, selloff) and SEVERITY[message.level] and SEVERITY[selloff.level]:
                address.told[SLIDE] = message
            else:
                waiting.append(address.key)
        if waiting:
            self._queue.append(Queued(message, now, waiting))
        if len(self._queue) > CAPACITY:
            self._dropped.update(self._queue.pop(0).waiting)

    def observe(self, reached: int, now: int, *, current: bool, busy: bool = False) -> None:
        """The bars are read up to `reached`. While `busy`, events are known to be on their way."""
        if busy or (reached > self._reached and not self._current):
            self._stirred = now
        self._reached, self._current = reached, current

    def waiting(self, address: Address) -> list[Queued]:
        return [queued for queued in self._queue if address.key in queued.waiting]

    def due(self, address: Address, now: int) -> Delivery | None:
        """What to send to `address` now, if anything."""
        waiting = self.waiting(address)
        if now < self._next_try(address, waiting, now):
            return None
        quiet = now - self._stirred
        settled = quiet >= (CAUGHT_UP if self._current else STALLED)
        late = [n for n, queued in enumerate(waiting, 1) if _is_late(queued.message, now)]
        if late:
            fresh_news = late[-1] < len(waiting)
            overdue = now - max(waiting[-1].time, self.leading_since) >= STALLED
            ready = settled or fresh_news or overdue or self.closing
            return self._late(address, waiting[: late[-1]]) if ready else None
        if waiting:
            return self._next(address, waiting, now)
        # A live producer tells of an open sell-off before it has fetched its history.
        early = self._reached == FIRST_TIME and quiet >= CAUGHT_UP
        return self._still_open(address) if settled or early else None

    def delivered(self, address: Address, delivery: Delivery, now: int) -> None:
        address.failures, address.not_before = 0, now + address.pace
        address.told |= {message.subject: message for message in delivery.told}
        for queued in delivery.carried:
            queued.waiting.remove(address.key)
        self._queue = [queued for queued in self._queue if queued.waiting]
        del self._dropped[address.key]

    def failed(self, address: Address, tried: int, now: int, retry_after: int = 0) -> None:
        """The try that began at `tried` has failed."""
        address.failures, address.tried = address.failures + 1, tried
        address.not_before = max(tried + address.pace, now + retry_after)

    def _next_try(self, address: Address, waiting: Sequence[Queued], now: int) -> int:
        urgent = not waiting or now - waiting[-1].time < URGENT
        pause = min(SECOND << min(address.failures, 10) >> 1, SHORT_PAUSE if urgent else LONG_PAUSE)
        return max(address.not_before, address.tried + pause if address.failures else FIRST_TIME)

    def _next(self, address: Address, waiting: Sequence[Queued], now: int) -> Delivery | None:
        carried: Sequence[Queued]
        first, dropped = waiting[0].message, self._dropped[address.key]
        if not dropped and any(_same_fall(first, queued.message) for queued in waiting):
            carried = [q for q in waiting if _is_fall(q.message) and q.message.time == first.time]
            message = join([queued.message for queued in carried], "Also")
        elif len(waiting) == 1 and first.subject == SLIDE and SEVERITY[first.level]:
            if now < waiting[0].time + SLIDE_WAIT and not self.closing:
                return None
            carried, message = waiting, first
        else:
            carried = waiting[: address.lines if address.pace else 1]
            message = summarise([queued.message for queued in carried], address.lines, dropped)
        if message.level == "over":  # or it would read as an all-clear
            others = [
                f"Still open: {m.title}" for m in self._open() if m.subject != message.subject
            ]
            message = message._replace(body="\n".join([message.body, *others]))
        tag = "[Replay] " * message.replay
        return Delivery(self._signed(tag, message), carried, [q.message for q in carried])

    def _late(self, address: Address, late: Sequence[Queued]) -> Delivery:
        messages = [queued.message for queued in late]
        summary = summarise(messages, address.lines, self._dropped[address.key])
        state = state_now(self._open(), current=self._current)
        if self._reached == FIRST_TIME:
            state = "Now: not known yet, as no bars have been read."
        ending = " ".join(filter(None, [state, self.blindness]))
        return Delivery(self._signed("[Late] ", summary, ending), late, messages + self._open())

    def _still_open(self, address: Address) -> Delivery | None:
        untold = [
            message
            for message in self._open()
            if not (told := address.told.get(message.subject)) or told.level != message.level
        ]
        if not untold:
            return None
        return Delivery(self._signed("[Still open] ", join(untold, "Also open")), (), untold)

    def _open(self) -> list[Message]:
        return [m for m in self._latest.values() if SEVERITY[m.level] and not m.replay]

    def _signed(self, tag: str, message: Message, *ending: str) -> Message:
        body = "\n".join([message.body, f"Run: {self._run}", *ending])
        return message._replace(title=tag + message.title, body=body)


def _is_late(message: Message, now: int) -> bool:
    return not message.replay and now - message.time > LATE


def _is_fall(message: Message) -> bool:
    return message.subject in (SELLOFF, SLIDE)


def _same_fall(one: Message, other: Message) -> bool:
    return one.time == other.time and {one.subject, other.subject} == {SELLOFF, SLIDE}
