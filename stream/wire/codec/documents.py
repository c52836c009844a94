"""Writing the messages that are plain JSON: reports, marks, notices, context and dead letters."""

import base64
from dataclasses import asdict
from typing import Any

from stream.broker import Record
from stream.market.outliers import Outlier
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.signals.drawdown import SLIDE, Notice
from stream.wire.codec.fields import document
from stream.wire.messages import Context, ForAggregator, Open, Report, Status


def encode(message: ForAggregator | Context) -> bytes:
    match message:
        case Report(venue, start, end, estimate, readings, due):
            body: dict[str, object] = {"estimate": estimate and estimate.as_json()}
            if readings is not None:
                body["readings"] = readings
            if due is not None:
                body["due"] = due
            return document("report", venue=venue, start=start, end=end, **body)
        case Context(venue, rounds, centrality):
            return document("context", venue=venue, rounds=rounds, centrality=centrality)
        case Notice():
            body = {key: value for key, value in asdict(message).items() if value is not None}
            return document("slide" if body.pop("kind") == SLIDE else "notice", **body)
        case Outlier(venue, time, symbol, move, date):
            body = {"date": date} if date else {}
            return document("outlier", venue=venue, time=time, symbol=symbol, move=move, **body)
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
