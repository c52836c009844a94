"""Keeping releases apart, so that an upgrade in any order, or a step back, loses nothing.

Whatever is saved says its `layout`, and a release refuses a higher one. Each role also says its
own on the settings topic: a role's messages may be new to an older reader, so it does not start
before that reader has been upgraded.
"""

from collections.abc import Collection, Mapping
from typing import Any

from stream.runtime.errors import DataError

LAYOUT = 3
"""Raise it when saved state or a message changes so that the release before would misread it."""
STAMP = {"layout": LAYOUT, "release": "0.3"}

AGGREGATOR, NODE, REMOTE_NODE, SPLITTER = "aggregator", "node", "remote node", "splitting producer"
"""A remote node keeps its state on another cluster. Bars are one format for all other producers."""
_READER = {NODE: AGGREGATOR, REMOTE_NODE: AGGREGATOR, SPLITTER: NODE}
_OWN_SETTING = {AGGREGATOR: "weights", NODE: "alpha"}
"""A fixed setting that only this role claims."""


def refuse_newer(what: str, stamp: Mapping[str, Any]) -> None:
    if type(layout := stamp.get("layout")) is int and layout > LAYOUT:
        release = f" {str(stamp['release'])[:20]}" if stamp.get("release") else ""
        raise DataError(
            f"{what} is from a newer release, Spikewatch{release} with layout {layout}, and this "
            f"is {STAMP['release']} with layout {LAYOUT}; it is left as it is, so upgrade again"
        )


def roles_of(claims: Mapping[str, object]) -> list[str]:
    """The roles that claim these settings."""
    roles = [role for role, setting in _OWN_SETTING.items() if setting in claims]
    splits = any(name.startswith("split of ") and claims[name] != "none" for name in claims)
    return [*roles, SPLITTER] if splits else roles


class Releases:
    """The stamp of each role of one run, as its settings topic has them. Before 0.3 it is empty."""

    def __init__(self, run: str) -> None:
        self._run = run
        self._stamps: dict[str, Mapping[str, Any]] = {}

    def note(self, roles: Collection[str], stamp: Mapping[str, Any]) -> None:
        self._stamps |= dict.fromkeys(roles, stamp)

    def refuse_newer(self, ours: Collection[str]) -> None:
        """Raise if a newer release has written the state of our roles, or what they read."""
        for role, stamp in self._stamps.items():
            if (role in ours and role in _OWN_SETTING) or _READER.get(role) in ours:
                refuse_newer(f"what the {role} of run {self._run} wrote", stamp)

    def older_reader(self, ours: Collection[str]) -> str | None:
        """Why our roles must not write yet, if they must not."""
        for reader in {_READER[role] for role in ours if role in _READER}.difference(ours):
            if self._stamps.get(reader, STAMP).get("layout", 0) < LAYOUT:
                return (
                    f"the {reader} of run {self._run} is from a release before {STAMP['release']}, "
                    f"and would lose messages of this one; upgrade and start the {reader} first"
                )
        return None

    def announcement(self, ours: Collection[str]) -> dict[str, Any] | None:
        """The fields of the `settings` message that gives our stamp, unless the topic has it.

        Release 0.2 reads no stamps. It reads this as a fixed setting that it does not have, and
        so refuses the run before it has touched anything.
        """
        if all(self._stamps.get(role, {}).get("layout") == LAYOUT for role in ours):
            return None
        barred = [one for role in ours for one in (role, _READER.get(role)) if one in _OWN_SETTING]
        text = f"of Spikewatch {STAMP['release']}; install that again, as this release is too old"
        settings = {_OWN_SETTING[role]: text for role in barred if role}
        return {"settings": settings, "replaces": True, "roles": list(ours), **STAMP}
