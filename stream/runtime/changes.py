"""The settings that a restart may change, and the record of when each did."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby
from typing import Any, Self

from stream.runtime.errors import MessageError
from stream.runtime.settings import SELLOFFS, SIGNALS, Model
from stream.runtime.times import format_time, parse_time

NOTIFY = "notify"
NOBODY = "none"
CHANGEABLE = frozenset(name.replace("_", "-") for name in (*SIGNALS, *SELLOFFS, NOTIFY))


@dataclass(frozen=True, slots=True)
class Change:
    """A new value holds from the estimate stamped `round` on, or with None from the run's start.

    With a `venue`, it holds for that one alone.
    """

    round: str | None
    venue: str | None
    setting: str
    old: str
    new: str

    @classmethod
    def read(cls, raw: Any) -> Self:
        try:
            change = cls(*(raw[field.name] for field in fields(cls)))
            parse_time(change.round or "2000-01")
            texts = change.venue or "", change.setting, change.old, change.new
            if all(isinstance(text, str) for text in texts):
                return change
        except (AttributeError, KeyError, TypeError, ValueError):
            pass
        raise MessageError("expected a change with round, venue, setting, old and new")

    def __str__(self) -> str:
        where = f" for {self.venue}" if self.venue else ""
        when = f"the round of {self.round}" if self.round else "the start"
        return f"--{self.setting} is {self.new} (it was {self.old}){where} from {when}"


def round_after(time: int | None, length: int) -> str | None:
    """The stamp of the first round that ends after `time`."""
    return None if time is None else format_time(time - time % length + length)


def differences(
    old: Mapping[str, str], new: Mapping[str, str], round: str | None, venue: str | None = None
) -> list[Change]:
    return [
        Change(round, venue, name, old[name], value)
        for name, value in new.items()
        if name in CHANGEABLE and old.get(name, value) != value
    ]


def with_history(model: Model, changes: Sequence[Change]) -> Model:
    """`model`, knowing what held before each of `changes`, for a role that computes it again."""
    earlier, past = [], model
    dated = [change for change in reversed(changes) if change.round]
    for round, together in groupby(dated, key=lambda change: change.round or ""):
        past = replace(past, **_old_values(together))
        earlier.append((parse_time(round) - model.round, past))
    return replace(model, earlier=tuple(reversed(earlier)))


def _old_values(changes: Iterable[Change]) -> dict[str, Any]:
    options = {field.name: field.metadata.get("option") for field in fields(Model)}
    named = ((change.setting.replace("-", "_"), change) for change in changes)
    return {name: option.parse(c.old) for name, c in named if (option := options.get(name))}
