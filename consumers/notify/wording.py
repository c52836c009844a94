"""Events as short plain messages that fit a phone's screen, and several messages as one."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from consumers.wording.events import (
    Drawdown,
    book_result,
    contributions,
    fallers,
    limit_change,
    unpriced,
)
from consumers.wording.figures import Record, amount, moment, when
from stream.runtime.errors import MessageError
from stream.runtime.times import DAY, MINUTE, parse_time
from stream.signals.drawdown import SELLOFF, SLIDE
from stream.wire.codec import Fields

LIMIT = "limit"
SEVERITY = {"info": 0, "over": 0, "warning": 1, "critical": 2}

_HEADS = {
    (SELLOFF, "warning"): "Sell-off warning",
    (SELLOFF, "critical"): "CRITICAL sell-off",
    (SELLOFF, "over"): "Sell-off over",
    (SLIDE, "warning"): "Slide",
    (SLIDE, "over"): "Slide over",
    (LIMIT, "warning"): "Book above its limit",
    (LIMIT, "over"): "Book back under its limit",
}
_MOST_LISTED = 5


class Message(NamedTuple):
    title: str
    body: str
    level: str
    """An event's level, or `info`."""
    replay: bool = False
    subject: str = ""
    """The type of its event. Empty if it is about the monitor itself."""
    time: int = 0
    when: str = ""
    """`time` in words."""


TEST = Message("[Test] Spikewatch", "This is a test. Sell-off alarms will arrive here.", "info")


def describe(event: Fields, *, replay: bool = False) -> Message | None:
    """The message for an event, or None if its type is not told."""
    subject = event.get("type", str)
    if subject not in (SELLOFF, SLIDE, LIMIT):
        return None
    try:
        time, bar = parse_time(event.get("time", str)), when(event.raw)
        title, lines, level = (_limit if subject == LIMIT else _fall)(event.raw)
    except (ArithmeticError, AttributeError, KeyError, TypeError, ValueError):
        raise MessageError(f"not a whole {subject} event") from None
    return Message(title, "\n".join([bar, *lines]), level, replay, subject, time, bar)


def join(messages: Sequence[Message], also: str) -> Message:
    """The most severe in full, and the title of each other after the word `also`."""
    lead = max(messages, key=_urgency)
    lines = [f"{also}: {message.title}" for message in messages if message is not lead]
    return lead._replace(body="\n".join([lead.body, *lines]))


def summarise(messages: Sequence[Message], lines: int, dropped: int = 0) -> Message:
    """The most severe that still holds in full, and a line each for the newest of the others."""
    latest = {message.subject: message for message in messages}
    last = messages[-1]
    lead = max(latest.values(), key=lambda m: (_urgency(m) if SEVERITY[m.level] else (), m is last))
    others = [f"{m.when.removesuffix(' UTC')} {m.title}" for m in messages if m is not lead]
    if unlisted := dropped + max(0, len(others) - lines):
        others = [f"{unlisted:,} earlier messages; see events.jsonl", *others[-lines:]]
    return lead._replace(body="\n".join([lead.body, "Also:", *others])) if others else lead


def state_now(unfinished: Sequence[Message], *, current: bool) -> str:
    """What is open. Unless the bars are `current`, it may have changed since."""
    state = "; ".join(f"{m.title} (open, as of {m.when})" for m in unfinished)
    return f"{'Now' if current else 'At the last bar seen'}: {state or 'no sell-off is open'}."


def listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_LISTED
    return ", ".join(map(plain, names[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")


def plain(name: str) -> str:
    """A name that cannot start a line, make a link or a tag, or mention a whole channel."""
    return "".join(c if c.isprintable() and c not in "<>[]@`" else "?" for c in name[:40])


def stamp(time: int) -> str:
    return moment(time - time % MINUTE)


def _urgency(message: Message) -> tuple[int, bool]:
    return SEVERITY[message.level], message.subject == SELLOFF


def _fall(event: Record) -> tuple[str, list[str], str]:
    """A sell-off's or a slide's title, lines and level."""
    fall, level = Drawdown.from_events([event]), event["level"]
    title = f"{_HEADS[event['type'], level]}: down {fall.fall:.1%}"
    if level == "over":
        title += " at its deepest"
    peak = fall.at(fall.peak)
    if not fall.dated and fall.peak // DAY == parse_time(event["time"]) // DAY:
        peak = f"at {moment(fall.peak)[11:]}"
    only = "only " * (2 * len(fall.venues) <= fall.trading)
    share = f"{only}{fall.witnesses}: " if fall.witnesses else ""
    lines = [
        f"The market fell {fall.fall:.1%} from its peak {peak}.",
        f"{fall.breadth:.0%} of assets fell.",
        f"Seen on {share}{listed(fall.venues)}.",
    ]
    if fall.worst:
        lines.append(f"Worst: {fallers(_plain_keys(fall.worst))}")
    if fall.book_return is not None:
        lines.append(f"The book {book_result(fall.book_return)} in that fall.")
    if fall.unwatched:
        return f"{fall.name.capitalize()} no longer watched", [fall.unwatched, *lines], "info"
    return title, lines, level


def _limit(event: Record) -> tuple[str, list[str], str]:
    if event["value_at_risk"] is None or event["limit"] is None:
        return "Book's limit no longer watched", [limit_change(event)], "info"
    lines = [limit_change(event), unpriced(event["unpriced_share"])]
    if shares := contributions(_plain_keys(event["contributions"])):
        lines.append(f"Most of the risk: {shares}")
    title = f"{_HEADS[LIMIT, event['level']]} of {amount(event['limit'])}"
    return title, list(filter(None, lines)), event["level"]


def _plain_keys(figures: Mapping[str, float]) -> dict[str, float]:
    return {plain(name): figure for name, figure in figures.items()}
