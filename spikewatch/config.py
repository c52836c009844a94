"""Where settings come from: flags beat `SPIKEWATCH_*` variables, which beat the TOML file."""

import argparse
import codecs
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

from stream.runtime.errors import SettingsError
from stream.runtime.options import Option, boolean

Group = TypeVar("Group")


class SecretsOption(Option):
    """A flag that may be repeated. Its values reach `parse` one to a line, and are never shown."""


def add_flags(parser: argparse.ArgumentParser, groups: Iterable[type]) -> None:
    """Give every setting of `groups` its flag."""
    parser.add_argument("--config", metavar="FILE.toml", help="read settings from this file")
    for group in groups:
        section = parser.add_argument_group((group.__doc__ or "").splitlines()[0].lower())
        for name, option in _options(group).items():
            text = option.help.replace("%", "%%")
            if option.parse is boolean:
                section.add_argument(_flag(name), action="store_const", const="true", help=text)
            else:
                action = "append" if isinstance(option, SecretsOption) else "store"
                section.add_argument(_flag(name), action=action, metavar=option.metavar, help=text)


class Config:
    """One command's settings, each parsed from the strongest place that gives it."""

    def __init__(
        self,
        arguments: argparse.Namespace,
        environment: Mapping[str, str],
        groups: Iterable[type],
        every_group: Callable[[], Iterable[type]],
    ) -> None:
        options = {name: option for group in groups for name, option in _options(group).items()}
        path = arguments.config or environment.get("SPIKEWATCH_CONFIG")
        stored = _read_toml(Path(path)) if path else {}
        if stored.keys() - options.keys():
            # One file may serve all commands, so only a key that none of them knows is wrong.
            _refuse_unknown(path, stored, {n for group in every_group() for n in _options(group)})

        self._values: dict[str, Any] = {}
        for name, option in options.items():
            variable = f"SPIKEWATCH_{name.upper()}"
            places = {
                _flag(name): getattr(arguments, name, None),
                variable: environment.get(variable) or None,
                f"{path}: {name}": stored.get(name),
            }
            given = next(((at, raw) for at, raw in places.items() if raw is not None), None)
            if given:
                self._values[name] = _parse(option, *given)

    def __getitem__(self, group: type[Group]) -> Group:
        return group(**{n: self._values[n] for n in _options(group) if n in self._values})

    def given(self, name: str) -> bool:
        """Whether the user chose this setting, and did not leave it at its default."""
        return name in self._values


def read_group(path: Path, group: type[Group]) -> Group:
    """One group's settings from a file of its own."""
    return Config(argparse.Namespace(config=path), {}, [group], lambda: [group])[group]


def _options(group: type) -> dict[str, Option]:
    return {f.name: f.metadata["option"] for f in fields(group) if "option" in f.metadata}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parse(option: Option, place: str, raw: object) -> Any:
    secret = isinstance(option, SecretsOption)
    text = ("\n" if secret else ",").join(map(str, raw)) if isinstance(raw, list) else str(raw)
    try:
        if isinstance(raw, list) and len(raw) > 1 and option.parse is str:
            raise ValueError("expected one value, not a list")
        return option.parse(text)
    except ValueError as error:
        # An address with a password in it must not reach the terminal or a log.
        shown = "" if secret or "@" in text else f" {text[:80]!r}"
        raise SettingsError(f"{place}{shown}: {error}") from None


def _read_toml(path: Path) -> dict[str, object]:
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
        table = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 or UTF-16 text; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise SettingsError(f"{path} is not valid TOML: {error}") from None
    stored: dict[str, object] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if isinstance(value, dict):
            raise SettingsError(f"{path}: settings go at the top level, not under [{key}]")
        if name in stored:
            raise SettingsError(f"{path}: {name} is set twice; keep one")
        stored[name] = value
    return stored


def _refuse_unknown(path: object, stored: Iterable[str], known: set[str]) -> None:
    for name in stored:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            hint = f"did you mean {close[0]}?" if close else "keys are the flags' names"
            raise SettingsError(f"{path}: there is no setting {name!r}; {hint}")
