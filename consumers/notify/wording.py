"""Sell-offs and blindness as short plain messages that fit a phone's screen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

from stream.runtime.errors import MessageError
from stream.runtime.times import DAY, format_time
from stream.wire.codec import Fields

_HEADS = {"warning": "Sell-off warning", "critical": "CRITICAL sell-off", "over": "Sell-off over"}
_CAUSES = {
    "producer": "The producer of {} is down, or is getting no bars.",
    "failed": "The producer has given up on {}. Its log says why.",
    "set aside": "Bars of {} were lost unread. Reinstate or retire it.",
    "node": "No worker is reading {}.",
    "silent": "Nothing has come from {} for two rounds.",
    "estimates": "Two rounds have made no estimate. Trading may be halted.",
    "broker": "The aggregator cannot reach Kafka.",
    "stuck": "The aggregator is stuck.",
    "stopped": "The aggregator has stopped with an error. See its log.",
}
_MOST_LISTED = 5


class Message(NamedTuple):
    """`level` is an event's, or `info`."""

    title: str
    body: str
    level: str


TEST = Message("[Test] Spikewatch", "This is a test. Sell-off alarms will arrive here.", "info")


@dataclass(frozen=True, slots=True)
class Event:
    time: int
    level: str
    fall: float
    since: int
    venues: tuple[str, ...]
    of: int
    breadth: float
    worst: dict[str, float]

    @classmethod
    def read(cls, raw: bytes) -> Self | None:
        """The sell-off in a record of the events topic, or None for another type of event."""
        fields = Fields.parse(raw)
        if fields.get("type", str) != "selloff":
            return None
        if (level := fields.get("level", str)) not in _HEADS:
            raise MessageError("`level` is unknown")
        try:
            return cls(
                fields.time("time"),
                level,
                float(fields.raw["fall"]),
                fields.time("since"),
                tuple(map(str, fields.get("venues", list))),
                fields.get("of", int),
                float(fields.raw["breadth"]),
                {name: float(move) for name, move in fields.get("worst", dict).items()},
            )
        except (KeyError, TypeError, ValueError):
            raise MessageError("not a whole sell-off event") from None


def describe(event: Event, run: str, *, replay: bool = False) -> Message:
    title = ("[Replay] " if replay else "") + _headline(event)
    return Message(title, "\n".join([*_details(event), f"Run: {run}"]), event.level)


def describe_missed(events: Sequence[Event], run: str) -> Message:
    """One message for all that an outage held back. It leads with how things stand now."""
    *earlier, last = events
    lines = ["This could not be sent at the time.", *_details(last)]
    if earlier:
        lines.append("Also missed:")
        lines += [f"{_stamp(e.time)} {_headline(e)}" for e in earlier[::-1][:_MOST_LISTED]]
        if (more := len(earlier) - _MOST_LISTED) > 0:
            lines.append(f"and {more} more, the deepest {max(e.fall for e in earlier[:more]):.1%}")
    return Message(f"[Late] {_headline(last)}", "\n".join([*lines, f"Run: {run}"]), last.level)


def describe_blindness(
    causes: Mapping[str, str], of: int, since: int, run: str, *, replay: bool = False
) -> Message:
    """`causes` says why each unseen venue is so, among `of` venues."""
    title, lines = explain_blindness(causes, of, since)
    body = "\n".join([*lines, f"Run: {run}"])
    level = "critical" if len(causes) == of else "warning"
    return Message(("[Replay] " if replay else "") + title, body, level)


def explain_blindness(causes: Mapping[str, str], of: int, since: int) -> tuple[str, list[str]]:
    """A headline, and the sentences under it."""
    whole = len(causes) == of
    title = "Monitor is blind" if whole else f"Monitor is blind to {len(causes)} of {of} venues"
    lines = [f"Since {_stamp(since)} UTC, a sell-off {'' if whole else 'there '}would go unseen."]
    for cause, sentence in _CAUSES.items():
        if venues := [venue for venue in causes if causes[venue] == cause]:
            lines.append(sentence.format(_listed(venues)))
    return title, lines


def describe_recovery(since: int, run: str, *, replay: bool = False) -> Message:
    body = f"It was blind, or partly so, from {_stamp(since)} UTC.\nRun: {run}"
    return Message(("[Replay] " if replay else "") + "Monitor sees again", body, "over")


def _listed(venues: Sequence[str]) -> str:
    more = len(venues) - _MOST_LISTED
    return ", ".join(map(_plain, venues[:_MOST_LISTED])) + (f" and {more} more" if more > 0 else "")


def _headline(event: Event) -> str:
    depth = f"{event.fall:.1%} at its deepest" if event.level == "over" else f"{event.fall:.1%}"
    return f"{_HEADS[event.level]}: down {depth}"


def _details(event: Event) -> list[str]:
    same_day = event.since // DAY == event.time // DAY
    since = _stamp(event.since)[11 if same_day else 0 :]
    venues = _listed(event.venues)
    if event.of > 1:
        only = "only " if 2 * len(event.venues) <= event.of else ""
        venues = f"{only}{len(event.venues)} of {event.of} venues: {venues}"
    lines = [
        f"{_stamp(event.time)} UTC",
        f"The market fell {event.fall:.1%} from its peak at {since}.",
        f"{event.breadth:.0%} of assets fell.",
        f"Seen on {venues}.",
    ]
    if worst := list(event.worst.items())[:_MOST_LISTED]:
        lines.append("Worst: " + ", ".join(f"{_plain(name)} {move:+.1%}" for name, move in worst))
    return lines


def _stamp(moment: int) -> str:
    return format_time(moment)[:16].replace("T", " ")


def _plain(name: str) -> str:
    """A name that cannot start a line, make a link or a tag, or mention a whole channel."""
    return "".join(c if c.isprintable() and c not in "<>[]@`" else "?" for c in name[:40])
