import argparse

import pytest

from producers.source import Selection
from spikewatch.cli import every_group
from spikewatch.config import Config, add_flags
from stream.runtime.errors import SettingsError
from stream.runtime.settings import Model
from stream.runtime.times import HOUR, parse_time

GROUPS = Model, Selection
TEXT = 'k = 5\nhalf-life = "2h"\nsymbols = ["BTC", "币"]\nstart = 2024-01-31\nbroker = "memory"\n'


def configure(path, *flags, **variables):
    parser = argparse.ArgumentParser()
    add_flags(parser, GROUPS)
    return Config(
        parser.parse_args(["--config", str(path), *flags]), variables, GROUPS, every_group
    )


@pytest.fixture
def path(tmp_path):
    return tmp_path / "settings.toml"


def test_flags_beat_variables_which_beat_the_file(path):
    path.write_text("k = 5\nseed = 5\nsilence = 5")
    model = configure(path, "--k", "1", SPIKEWATCH_K="2", SPIKEWATCH_SEED="2")[Model]
    assert (model.k, model.seed, model.silence, model.method) == (1, 2, 5, "robust")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_the_file_is_read_however_it_was_saved(path, encoding, newline):
    path.write_bytes(TEXT.replace("k =", "K =").replace("\n", newline).encode(encoding))
    config = configure(path)
    assert (config[Model].k, config[Model].half_life) == (5, 2 * HOUR)
    assert config[Selection] == Selection(("BTC", "币"), start=parse_time("2024-01-31"))


@pytest.mark.parametrize(
    ("content", "hint"),
    [
        (b"methd = 'paper'", "did you mean method"),
        (b"[model]\nk = 2", "top level"),
        (b"k = 2.5", "whole number"),
        (b"k = true", "whole number"),
        (b"round = 15", "duration such as"),
        (b"k = 2\nK = 3", "twice"),
        (b"k = ", "not valid TOML"),
        (b"# caf\xe9", "UTF-8"),
    ],
)
def test_a_mistake_in_the_file_is_named(path, content, hint):
    path.write_bytes(content)
    with pytest.raises(SettingsError, match=hint) as caught:
        configure(path)
    assert str(path) in str(caught.value)
