"""From a function's keywords to a command's settings."""

import argparse
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import timedelta
from difflib import get_close_matches

import numpy as np

from spikewatch.cli import every_group
from spikewatch.config import Config
from stream.runtime.errors import SettingsError, SpikewatchError

_LOGS = ("log_level", "log_format")


def configure(function: str, keywords: Mapping[str, object], groups: Sequence[type]) -> Config:
    """Parse `keywords` as the flags of `groups`. `SPIKEWATCH_*` variables have no say."""
    known = {"config", *(field.name for group in groups for field in fields(group))}
    for name in keywords:
        if name in _LOGS:
            raise SettingsError(f"{function}() has no {name}; it logs through Python's `logging`")
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]}?" if close else f"see `spikewatch {function} --help`"
            raise SettingsError(f"{function}() has no keyword {name!r}; {hint}")
    flags = {name: _as_flag(value) for name, value in keywords.items()}
    return Config(argparse.Namespace(**{"config": None, **flags}), {}, groups, every_group)


@contextmanager
def flags_as_keywords() -> Iterator[None]:
    """Add to an error that names flags how they are spelt in Python."""
    try:
        yield
    except SpikewatchError as error:
        flags = dict.fromkeys(re.findall(r"(?<![\w-])--([a-z][a-z-]*)", str(error)))
        if spelt := [f"--{flag} is {flag.replace('-', '_')}=" for flag in flags]:
            error.add_note(f"In Python a flag is a keyword: {', '.join(spelt)}")
        raise


def _as_flag(value: object) -> object:
    if isinstance(value, np.timedelta64):
        value = value.astype("m8[ms]").item()
    if isinstance(value, timedelta):
        milliseconds = value // timedelta(milliseconds=1)
        return f"{milliseconds}ms" if milliseconds % 1000 else f"{milliseconds // 1000}s"
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return value
