"""The run's settings topic, which keeps every role and every restart on the same settings.

Each role claims the settings that it uses. Once the run has data, the first claim of a setting
stands, except for those that `stream.runtime.changes` names: for them the topic holds each change.
It also holds the status of each venue that has been retired or set aside, and each role's
release.
"""

import asyncio
import logging
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict

from stream.broker import Broker, Outgoing, scan
from stream.runtime.changes import CHANGEABLE, Change, differences
from stream.runtime.errors import DataError, MessageError, SettingsError
from stream.runtime.releases import NODE, REMOTE_NODE, STAMP, Releases, roles_of
from stream.runtime.settings import upgraded_settings
from stream.wire.codec import Fields, decode_status, document, encode
from stream.wire.messages import Status
from stream.wire.topics import Topics

log = logging.getLogger(__name__)

_UPGRADE_SECONDS = 10.0
"""How long a role waits for its reader, since all may have been restarted at once."""


class SettingsTopic:
    """What the topic held when it was last read."""

    def __init__(self, broker: Broker, topics: Topics) -> None:
        self.claims: dict[str, str] = {}
        self.changes: list[Change] = []
        self.statuses: dict[str, str] = {}
        self._broker, self._topics = broker, topics
        self._ours: Mapping[str, str] = {}
        self._roles: list[str] = []
        self._releases = Releases(topics.run)
        self._offset = 0

    def in_force(self, venue: str | None = None) -> dict[str, str]:
        """The latest value of each setting that a role has claimed, anywhere or for one venue."""
        changes = (c for c in self.changes if venue is None or c.venue in (None, venue))
        return self.claims | {change.setting: change.new for change in changes}

    async def claim(self, ours: Mapping[str, str], *, remote: bool = False) -> None:
        """Claim `ours`, or raise `SettingsError` naming each one that the run has fixed.

        A `remote` worker has its bars and checkpoints on another cluster.
        """
        roles = [REMOTE_NODE if remote and role == NODE else role for role in roles_of(ours)]
        await self._broker.create([self._topics.settings])
        await self.refresh()
        self._releases.refuse_newer(roles)
        await self._wait_for_upgrade(roles)
        differs = any(self.claims.get(name, value) != value for name, value in ours.items())
        if differs and not await self._has_data():
            await self._publish([document("settings", settings=ours, replaces=True, **STAMP)])
        elif ours.keys() - self.claims.keys():
            refuse_differences(self._topics.run, self.claims, ours)
            await self._publish([document("settings", settings=ours, **STAMP)])
        # Another role may have been claiming at the same moment.
        refuse_differences(self._topics.run, self.claims, ours)
        if announcement := self._releases.announcement(roles):
            await self._publish([document("settings", **announcement)])
        self._ours, self._roles = ours, roles

    async def refresh(self) -> bool:
        """Read what is new, and say if anything was. Raises if our roles can no longer go on."""
        before = self._offset
        async for record in scan(self._broker, self._topics.settings.name, self._offset):
            self._offset = record.offset + 1
            with suppress(MessageError):
                self._take(record.value)
        self._releases.refuse_newer(self._roles)
        if why := self._releases.older_reader(self._roles):
            raise DataError(why)
        if found := _fixed_differences(self.claims, self._ours):
            raise SettingsError(
                f"before run {self._topics.run} had data, another role was started with {found}; "
                "start every role with the same settings"
            )
        return self._offset != before

    async def record(
        self, ours: Mapping[str, str], rounds: Mapping[str | None, str | None]
    ) -> None:
        """Record where `ours` differ from what held so far.

        `rounds` has the round from which they hold for each venue, or under None for the run.
        """
        changes = []
        for venue, round in rounds.items():
            changes += differences(self.in_force(venue), ours, round, venue)
        await self._publish(document("change", **asdict(change)) for change in changes)
        for change in changes:
            log.warning("%s", change)

    async def announce(self, statuses: Iterable[Status]) -> None:
        """Tell the aggregator, in order with the venues' reports, and then the node workers."""
        messages = list(map(encode, statuses))
        await self._broker.publish([Outgoing(self._topics.fusion.name, m) for m in messages])
        await self._publish(messages)

    async def _wait_for_upgrade(self, roles: list[str]) -> None:
        deadline = time.monotonic() + _UPGRADE_SECONDS
        if why := self._releases.older_reader(roles):
            log.info("waiting for up to %g s: %s", _UPGRADE_SECONDS, why)
        while why := self._releases.older_reader(roles):
            if time.monotonic() > deadline:
                raise DataError(why)
            await asyncio.sleep(0.2)
            await self.refresh()

    def _take(self, raw: bytes) -> None:
        match (fields := Fields.parse(raw)).expect("settings", "change", "status"):
            case "settings" if "roles" in fields.raw:
                stamp = {"layout": fields.get("layout", int), "release": fields.get("release", str)}
                self._releases.note(list(map(str, fields.get("roles", list))), stamp)
            case "settings":
                claims = _claims(fields.get("settings", dict))
                if "layout" not in fields.raw:
                    self._releases.note(roles_of(claims), {})
                replaces = fields.raw.get("replaces")
                self.claims = self.claims | claims if replaces else claims | self.claims
            case "change":
                self.changes.append(Change.read(fields.raw))
            case "status":
                status = decode_status(raw)
                self.statuses[status.venue] = status.after(self.statuses.get(status.venue))

    async def _publish(self, values: Iterable[bytes]) -> None:
        if messages := [Outgoing(self._topics.settings.name, value) for value in values]:
            await self._broker.publish(messages)
            await self.refresh()

    async def _has_data(self) -> bool:
        prefix, fusion = self._topics.bars_prefix, self._topics.fusion.name
        names = await self._broker.topics(self._topics.name(""))
        inputs = [name for name in names if name.startswith(prefix) or name == fusion]
        return bool(inputs) and any(b.stop for b in (await self._broker.bounds(inputs)).values())


def _claims(raw: dict[str, str]) -> dict[str, str]:
    try:
        return upgraded_settings(raw)
    except (AttributeError, KeyError, ValueError):
        raise MessageError("expected settings by name") from None


async def agree(
    broker: Broker, topics: Topics, ours: Mapping[str, str], *, remote: bool = False
) -> SettingsTopic:
    topic = SettingsTopic(broker, topics)
    await topic.claim(ours, remote=remote)
    return topic


def refuse_differences(run: str, theirs: Mapping[str, object], ours: Mapping[str, str]) -> None:
    if found := _fixed_differences(theirs, ours):
        raise SettingsError(
            f"run {run} was started with {found}, which cannot change once it has data; use the "
            "same settings, or start another --run beside it and stop this one when that has "
            "warmed up"
        )


def _fixed_differences(theirs: Mapping[str, object], ours: Mapping[str, str]) -> str:
    return ", ".join(
        f"--{name} {theirs[name]} (not {value})"
        for name, value in ours.items()
        if name not in CHANGEABLE and theirs.get(name, value) != value
    )
