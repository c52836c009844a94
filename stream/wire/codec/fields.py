"""What every message has: a version, a type, a limit on its size, and times."""

import re
from collections.abc import Callable
from typing import Any, Self, TypeVar

import orjson
from msgspec import ValidationError, convert, to_builtins

from stream.runtime.errors import MessageError
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.runtime.times import FIRST_TIME, parse_time

VERSION = 1
LAST_TIME = 253_402_214_400_000
"""The last day of the year 9999, after which a time cannot be written."""
BOM = b"\xef\xbb\xbf"

T = TypeVar("T")


def document(kind: str, **fields: object) -> bytes:
    return orjson.dumps({"version": VERSION, "type": kind, **fields}, to_builtins)


def check_size(raw: bytes) -> None:
    if len(raw) > MAX_MESSAGE_BYTES:
        raise MessageError(f"{len(raw):,} bytes is past the limit of {MAX_MESSAGE_BYTES:,}")


class Fields:
    """One object of a version that this release reads."""

    def __init__(self, raw: object) -> None:
        if not isinstance(raw, dict):
            raise MessageError("not a JSON object")
        self.raw: dict[str, Any] = raw
        if (version := self.get("version", int)) != VERSION:
            raise MessageError(f"format version {version} is unknown; this release reads {VERSION}")

    @classmethod
    def parse(cls, raw: bytes) -> Self:
        check_size(raw)
        try:
            return cls(orjson.loads(raw.removeprefix(BOM)))
        except orjson.JSONDecodeError as error:
            raise MessageError(f"not JSON: {error}") from None

    def get(self, name: str, kind: type[T]) -> T:
        value = self.raw.get(name)
        if type(value) is not kind:
            problem = "is missing" if value is None else f"must be of type {kind.__name__}"
            raise MessageError(f"`{name}` {problem}")
        return value

    def as_type(self, kind: type[T]) -> T:
        """The object as a dataclass or a msgspec type, checked against its annotations."""
        try:
            return convert(self.raw, kind)
        except ValidationError as error:
            raise MessageError(reason(error)) from None

    def time(self, name: str) -> int:
        try:
            return checked(name, check_time, self.raw.get(name))
        except ValueError as error:
            raise MessageError(str(error)) from None

    def expect(self, *kinds: str) -> str:
        kind = self.get("type", str)
        if kind not in kinds:
            raise MessageError(f"type {kind[:40]!r} does not belong here; expected {kinds[0]}")
        return kind


def reason(error: Exception) -> str:
    """msgspec's complaint, with the key first.

    >>> reason(ValueError("Expected `float` <= 1.0 - at `$.readings.fragility`"))
    '`readings.fragility`: expected `float` <= 1.0'
    """
    if found := re.fullmatch(r"(.)(.*) - at `\$\.(.*)`", str(error), re.S):
        return f"`{found[3]}`: {found[1].lower()}{found[2]}"
    return str(error)


def checked(key: str, check: Callable[[Any], T], value: object) -> T:
    """What `check` makes of a value. Its `ValueError` is made to name the key."""
    try:
        return check(value)
    except ValueError as error:
        raise ValueError(f"`{key}`: {error}") from None


def check_time(value: object) -> int:
    moment = parse_time(value) if isinstance(value, str) else value
    if type(moment) is not int or not FIRST_TIME <= moment <= LAST_TIME:
        raise ValueError("expected an ISO 8601 time, or whole milliseconds since 1970")
    return moment
