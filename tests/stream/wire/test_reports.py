"""A report is read within its ranges, or refused by the name of the key that is at fault."""

import json
from dataclasses import replace

import orjson
import pytest

from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.wire.codec import decode_for_aggregator, encode
from tests.stream.wire.test_codec import report

ROBUST = replace(report(), readings={"turbulence": 1.5, "fragility": 0.7})
THIN = replace(ROBUST, estimate=ROBUST.estimate._replace(synchrony=0.5))
POISON = [-1, 1e200, "1", True, [], [[]], 10**400]


def decoded(k=3, **changes):
    return decode_for_aggregator(json.dumps(orjson.loads(encode(THIN)) | changes).encode(), k)


@pytest.mark.parametrize(
    "message",
    [ROBUST, replace(THIN, due=THIN.end + 1), report(method="paper"), replace(THIN, estimate=None)],
)
def test_it_comes_back_as_it_went(message):
    assert decode_for_aggregator(encode(message), 3) == message


@pytest.mark.parametrize("value", POISON)
def test_a_value_that_could_poison_a_fusion_is_refused_wherever_it_stands(value):
    good = THIN.estimate.as_json()
    named = "not JSON|" * (value == 10**400)
    for name in good:
        for wrong in (value, [value] * 3):
            with pytest.raises(MessageError, match=named + name):
                decoded(estimate=good | {name: wrong})
    for name, values in good["evidence"].items():
        evidence = good["evidence"] | {name: [*values[1:], value]}
        with pytest.raises(MessageError, match=named + name):
            decoded(estimate=good | {"evidence": evidence})


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"k": 2}, "is k the same everywhere"),
        ({"version": 2, "start": None}, "format version 2 is unknown"),
        ({"type": "bars"}, "type 'bars' does not belong here; expected report"),
        ({"venue": " "}, "`venue`: a venue's name must be printable"),
        ({"end": THIN.start}, "`start` must come before `end`"),
        ({"due": "soon"}, "`due`: expected a time"),
        ({"estimate": {"n": 1}}, "`estimate`: object missing required field `assets`"),
        ({"estimate": THIN.estimate.as_json() | {"noise": 1e-101}}, "`noise` .* must be 0, or"),
        ({"padding": " " * MAX_MESSAGE_BYTES}, "past the limit"),
    ],
)
def test_a_refusal_says_what_is_wrong(changes, reason):
    with pytest.raises(MessageError, match=reason):
        decoded(**changes)


def test_what_a_newer_release_adds_is_passed_over():
    assert decoded(news=1, readings=THIN.readings | {"news": [2]}) == THIN


def test_a_time_may_be_written_out():
    assert decoded(start="2024-01-01T01:00+01:00") == THIN


@pytest.mark.parametrize("raw", [b"[" * 10**5, b'{"type":"report","x":' + b"[" * 10**5, b'"\xff"'])
def test_what_is_not_json_is_called_so(raw):
    with pytest.raises(MessageError, match="not JSON"):
        decode_for_aggregator(raw, 3)
