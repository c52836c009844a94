"""Reading the fixtures that `make.py` recorded from release 0.1.0."""

import base64
import json
from pathlib import Path

import pytest

FIXTURES = Path(__file__).parent / "fixtures"
RUNS = ("venues", "split")
_ESTIMATES = {"venues": "venues-whole/estimates.jsonl", "split": "split-estimates.jsonl"}


def fixture(name):
    return json.loads((FIXTURES / f"{name}.json").read_text("utf-8"))


def value(record):
    return base64.b64decode(record["base64"]) if "base64" in record else record["text"].encode()


def released_estimates(run):
    return [json.loads(line) for line in (FIXTURES / _ESTIMATES[run]).read_bytes().splitlines()]


def assert_agrees(ours, released, where="estimates"):
    """All that the release said is still said, to 1e-9. There may be new keys."""
    if isinstance(released, dict):
        assert released.keys() <= ours.keys(), where
        for key, item in released.items():
            assert_agrees(ours[key], item, f"{where}.{key}")
    elif isinstance(released, list):
        assert len(ours) == len(released), where
        for index, item in enumerate(released):
            assert_agrees(ours[index], item, f"{where}[{index}]")
    elif isinstance(released, float):
        assert ours == pytest.approx(released, rel=1e-9, abs=1e-9), where
    else:
        assert ours == released, where
