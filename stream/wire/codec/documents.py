"""The messages that are plain JSON: reports, the marks round them, context and dead letters."""

import base64
from dataclasses import asdict
from typing import Any, TypedDict, cast

import msgspec

from stream.broker import Record
from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_MESSAGE_BYTES, MAX_VENUES
from stream.signals.declaration import declared
from stream.signals.outliers import Outlier
from stream.signals.selloff import LEVELS, WORST, Notice
from stream.spectral import LocalEstimate
from stream.wire.codec.fields import Fields, check_time, document
from stream.wire.messages import STATUSES, Context, End, ForAggregator, Open, Report, Status
from stream.wire.topics import check_venue

NOTICES = "notice", "slide", "outlier"
READINGS = cast(Any, TypedDict)(
    "Readings",
    {name: kind | None for one in declared() for name, kind in one.readings.items()},
    total=False,
)


def encode(message: ForAggregator | Context) -> bytes:
    match message:
        case Report(venue, start, end, estimate, readings, due):
            body: dict[str, object] = {"estimate": estimate and estimate.as_json()}
            if readings is not None:
                body["readings"] = msgspec.to_builtins(readings)
            if due is not None:
                body["due"] = due
            return document("report", venue=venue, start=start, end=end, **body)
        case Context(venue, rounds, centrality):
            return document("context", venue=venue, rounds=rounds, centrality=centrality)
        case Notice() | Outlier():
            body = {
                key: x for key, x in asdict(message).items() if x is not None or key == "symbol"
            }
            kind = "slide" if body.pop("kind", None) == "slide" else type(message).__name__.lower()
            return document(kind, **body)
        case Status():
            return document("status", **asdict(message))
        case _:
            return document(
                "open" if isinstance(message, Open) else "end", **with_leg(asdict(message))
            )


def with_leg(body: dict[str, Any]) -> dict[str, Any]:
    """Format 1 calls a producer's epoch its `leg`."""
    return {"leg" if key == "epoch" else key: value for key, value in body.items()}


def encode_dead_letter(record: Record, reason: str) -> bytes:
    """The reason, and as much of the message as fits. All of it is still at its offset."""
    kept = record.value[: MAX_MESSAGE_BYTES * 7 // 10]
    return document(
        "dead-letter",
        topic=record.topic,
        offset=record.offset,
        reason=reason[:1000],
        size=len(record.value),
        base64=base64.b64encode(kept).decode(),
    )


def decode_for_aggregator(raw: bytes, k: int) -> ForAggregator:
    fields = Fields.parse(raw)
    if (kind := fields.expect("report", *NOTICES, "open", "end", "status")) == "status":
        return read_status(fields)
    if kind != "report":
        return read_mark(fields) if kind in ("open", "end") else read_notice(fields)
    start, end = fields.time("start"), fields.time("end")
    if start >= end:
        raise MessageError("`start` must come before `end`")
    estimate = fields.read(
        "estimate", lambda body: None if body is None else LocalEstimate.from_json(body, k)
    )
    readings = (
        fields.read("readings", lambda raw: msgspec.convert(raw, READINGS))
        if "readings" in fields.raw
        else None
    )
    due = None if fields.raw.get("due") is None else fields.time("due")
    return Report(fields.venue(), start, end, estimate, readings, due)


def read_mark(fields: Fields) -> Open | End:
    venue, epoch = fields.venue(), fields.get("leg", int)
    if not 0 < epoch < 2**31:
        raise MessageError("`leg` is out of range")
    if fields.expect("open", "end") == "end":
        return End(venue, fields.time("time"), epoch, fields.raw.get("failed") is True)
    source = fields.read("source", lambda name: None if name is None else check_venue(name))
    peers = fields.read("peers", _peers)
    return Open(venue, fields.time("start"), epoch, fields.get("replay", bool), peers, source)


def read_status(fields: Fields) -> Status:
    if (status := fields.get("status", str)) not in STATUSES:
        raise MessageError(f"`status` must be one of {', '.join(STATUSES)}")
    return Status(fields.venue(), status)


def read_notice(fields: Fields) -> Notice | Outlier:
    kinds = {"date": str, "book_return": float}
    more: dict[str, Any] = {k: fields.get(k, kinds[k]) for k in kinds if k in fields.raw}
    if (kind := fields.expect(*NOTICES)) == "slide":
        more["kind"] = kind
    if kind == "outlier":
        more.pop("book_return", None)
        symbol = None if fields.raw.get("symbol") is None else fields.get("symbol", str)
        return Outlier(
            fields.venue(), fields.time("time"), symbol, fields.get("move", float), **more
        )
    time, since, level = fields.time("time"), fields.time("since"), fields.get("level", str)
    if level not in LEVELS:
        raise MessageError(f"`level` must be one of {', '.join(LEVELS)}")
    fall, breadth = fields.read("fall", _share), fields.read("breadth", _share)
    return Notice(
        fields.venue(), time, level, fall, since, breadth, fields.read("worst", _worst), **more
    )


def decode_context(raw: bytes) -> Context:
    fields = Fields.parse(raw)
    fields.expect("context")
    rounds = fields.read("rounds", _context_rounds)
    return Context(fields.venue(), rounds, fields.read("centrality", _centrality))


def _share(value: Any) -> float:
    if type(value) not in (int, float) or not 0 <= value <= 1:
        raise ValueError("expected a number from 0 to 1")
    return float(value)


def _worst(returns: object) -> dict[str, float]:
    if not (isinstance(returns, dict) and len(returns) <= WORST):
        raise ValueError(f"expected up to {WORST} symbols, each with its return")
    if not all(type(value) in (int, float) and -1 <= value <= 0 for value in returns.values()):
        raise ValueError("expected returns from -1 to 0")
    return returns


def _peers(names: object) -> tuple[str, ...]:
    if not isinstance(names, list) or len(names) > MAX_VENUES:
        raise ValueError(f"expected a list of up to {MAX_VENUES:,} venues")
    return tuple(map(check_venue, names))


def _context_rounds(rounds: Any) -> list[tuple[int, float, dict[str, float]]]:
    try:
        checked = [(check_time(time), market, loadings) for time, market, loadings in rounds]
        if all(type(x) is float for _, m, loadings in checked for x in (m, *loadings.values())):
            return checked
    except (TypeError, AttributeError):
        pass
    raise ValueError("expected a list of [time, return, {symbol: loading}]")


def _centrality(entries: Any) -> list[tuple[int, dict[str, float]]]:
    try:
        checked = [(check_time(time), scores) for time, scores in entries or []]
        if all(type(score) is float for _, scores in checked for score in scores.values()):
            return checked
    except (TypeError, AttributeError):
        pass
    raise ValueError("expected a list of [time, {symbol: score}]")
