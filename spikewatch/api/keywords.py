"""From a function's keywords to a command's settings."""

import argparse
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import timedelta
from difflib import get_close_matches
from inspect import Parameter, cleandoc, signature
from typing import TypeVar, get_type_hints

import numpy as np

from producers.book import Positions, read_positions, table_of_object
from producers.files.options import columns_text
from spikewatch.api.keyword_types import BookLike
from spikewatch.commands import every_group
from spikewatch.config import Config
from stream.runtime.errors import SettingsError, SpikewatchError

Function = TypeVar("Function", bound=Callable[..., object])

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


def read_book(book: BookLike | None) -> tuple[str | None, Positions | None]:
    """The path of a book that is in a file, or else the positions of one that is not."""
    if book is None or isinstance(book, str | os.PathLike):
        return None if book is None else os.fsdecode(book), None
    return None, read_positions(table_of_object(book))


def documented(groups: Sequence[type], keywords: type) -> Callable[[Function], Function]:
    """Spell `**flags` out in a function's signature and docstring, for `help` and notebooks."""
    types = get_type_hints(keywords)
    options = {f.name: f.metadata["option"] for g in groups for f in fields(g) if f.metadata}
    lines = ["Other Parameters", "----------------"]
    for name in types:
        lines += [name, f"    {options[name].help if name in options else 'a TOML file of these'}"]

    def decorate(function: Function) -> Function:
        own = signature(function)
        flags = [
            Parameter(n, Parameter.KEYWORD_ONLY, default=None, annotation=types[n]) for n in types
        ]
        parameters = [*list(own.parameters.values())[:-1], *flags]
        function.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
        function.__doc__ = "\n".join([cleandoc(function.__doc__ or ""), "", *lines])
        return function

    return decorate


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
    if isinstance(value, Mapping):
        return columns_text(value)
    if isinstance(value, Iterable) and not isinstance(value, str | bytes):
        return list(value)
    return value
