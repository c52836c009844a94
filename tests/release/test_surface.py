"""The release's commands, flags, exports and metric names are all still there."""

import inspect
import re

import pytest

import spikewatch
from consumers.metrics import HELP, PREFIX
from spikewatch.cli import main
from tests.release.recorded import fixture

RELEASED = fixture("surface")


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_flags(command, capsys, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    flags = re.findall(r"^  (--[a-z][a-z-]*)", capsys.readouterr().out, re.MULTILINE)
    assert set(RELEASED["flags"][command]) <= set(flags)


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_exports(name):
    assert name in spikewatch.__all__
    thing, released = getattr(spikewatch, name), RELEASED["exports"][name]
    assert set(released["members"]) <= set(dir(thing))
    if old := released["parameters"]:
        parameters = inspect.signature(thing).parameters
        assert [parameter for parameter in parameters if parameter in old] == old
        for place, (parameter, how) in enumerate(parameters.items()):
            if parameter not in old:
                assert how.default is not how.empty, f"{parameter} is new and required"
                assert how.kind is how.KEYWORD_ONLY or place >= len(old), f"{parameter} cuts in"


def test_metric_names():
    assert set(RELEASED["metrics"]) <= {PREFIX + name for name in HELP}
