"""Events as the aggregator publishes them."""

import json

from consumers.notify.wording import describe
from stream.runtime.times import MINUTE, format_time
from stream.wire.codec import Fields


def event(time, level="warning", kind="selloff", **changes):
    body = {"version": 1, "type": kind, "time": format_time(time), "episode": 1, "level": level}
    if kind == "limit":
        body |= {"value_at_risk": 13200.5, "limit": 12000.0, "unpriced_share": 0.0}
        body |= {"contributions": {"BTCUSDT": 1.2, "ETHUSDT": -0.2}}
    else:
        body |= {"fall": 0.052, "since": format_time(time - 41 * MINUTE), "breadth": 0.98}
        body |= {"venues": ["binance"], "of": 3, "worst": {"XRPUSDT": -0.11}}
    return json.dumps(body | changes).encode()


def message(*what, replay=False, **changes):
    return describe(Fields.parse(event(*what, **changes)), replay=replay)
