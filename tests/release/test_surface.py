"""Each release's commands, flags, exports and metric names are all still there."""

import inspect
import re

import pytest

import spikewatch
from consumers.metrics import HELP, PREFIX
from spikewatch.cli import main
from tests.release.recorded import fixture

SURFACES = {release: fixture("surface", release) for release in ("0.1.0", "0.2.0")}
each_release = pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)


def each(part):
    return pytest.mark.parametrize(
        ("name", "released"),
        [
            pytest.param(name, released, id=f"{release}-{name}")
            for release, surface in SURFACES.items()
            for name, released in surface[part].items()
        ],
    )


@each("flags")
def test_flags(name, released, capsys, monkeypatch):
    monkeypatch.setenv("NO_COLOR", "1")
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    flags = re.findall(r"^  (--[a-z][a-z-]*)", capsys.readouterr().out, re.MULTILINE)
    assert set(released) <= set(flags)


@each("exports")
def test_exports(name, released):
    assert name in spikewatch.__all__
    thing = getattr(spikewatch, name)
    assert set(released["members"]) <= set(dir(thing))
    if old := released["parameters"]:
        parameters = inspect.signature(thing).parameters
        # Keywords that a release took as **flags may since have been spelt out.
        old = [parameter for parameter in old if parameter != "flags"]
        assert [parameter for parameter in parameters if parameter in old] == old
        for place, (parameter, how) in enumerate(parameters.items()):
            if parameter not in old and how.kind is not how.VAR_KEYWORD:
                assert how.default is not how.empty, f"{parameter} is new and required"
                assert how.kind is how.KEYWORD_ONLY or place >= len(old), f"{parameter} cuts in"


@each_release
def test_metric_names(surface):
    assert set(surface["metrics"]) <= {PREFIX + name for name in HELP}
