"""`/latest`: the answers, the book and the venues' health at this moment, as one JSON object."""

import orjson

from consumers.wording.answers import Situation, answers
from stream.roles.service import RunContext
from stream.runtime.health import RunHealth
from stream.runtime.telemetry import Telemetry
from stream.wire.codec import VERSION

_BOOK = "book_"


def latest(run: RunContext, aggregator: Telemetry) -> bytes:
    """An aggregator that does not lead has no answers, since its own would be out of date."""
    health, estimate = aggregator.health, aggregator.latest
    said = answers(Situation.live(run.model, aggregator)) if health else {}
    if health and (why := health.blindness) and (breaking := said.get("breaking")):
        said["breaking"] = breaking = breaking._replace(caveat=why)
        if breaking.tone == "good" and health.unseen.keys() == health.watched.keys():
            said["breaking"] = breaking._replace(tone="unknown", short="Cannot tell")
    book = {k.removeprefix(_BOOK): v for k, v in (estimate or {}).items() if k.startswith(_BOOK)}
    return orjson.dumps(
        {
            "version": VERSION,
            "run": run.topics.run,
            "leading": health is not None,
            **(health or RunHealth(0, 0, {})).as_json(),
            "answers": {key: answer._asdict() for key, answer in said.items()},
            "book": book or None,
            "events": dict(aggregator.events),
            "estimate": estimate,
        }
    )
