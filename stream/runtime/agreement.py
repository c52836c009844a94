"""The run's settings topic, which keeps every role and every restart on the same settings.

Each role claims the settings that it uses. Once the run has data, the first claim of a setting
stands, except for those that `stream.runtime.changes` names: for them the topic holds each change.
It also holds the status of each venue that has been retired or set aside.
"""

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict

from stream.broker import Broker, Outgoing, scan
from stream.runtime.changes import CHANGEABLE, Change, differences
from stream.runtime.errors import MessageError, SettingsError
from stream.wire.codec import Fields, document, encode
from stream.wire.codec.documents import read_status
from stream.wire.messages import Status
from stream.wire.topics import Topics

log = logging.getLogger(__name__)


class SettingsTopic:
    """What the topic held when it was last read."""

    def __init__(self, broker: Broker, topics: Topics) -> None:
        self.claims: dict[str, str] = {}
        self.changes: list[Change] = []
        self.statuses: dict[str, str] = {}
        self._broker, self._topics = broker, topics
        self._ours: Mapping[str, str] = {}
        self._offset = 0

    async def claim(self, ours: Mapping[str, str]) -> None:
        """Claim `ours`, or raise `SettingsError` naming each one that the run has fixed."""
        await self._broker.create([self._topics.settings])
        await self.refresh()
        differs = any(self.claims.get(name, value) != value for name, value in ours.items())
        if differs and not await self._has_data():
            await self._publish([document("settings", settings=ours, replaces=True)])
        elif ours.keys() - self.claims.keys():
            refuse_differences(self._topics.run, self.claims, ours)
            await self._publish([document("settings", settings=ours)])
        # Another role may have been claiming at the same moment.
        refuse_differences(self._topics.run, self.claims, ours)
        self._ours = ours

    async def refresh(self) -> None:
        """Read what is new. Raises `SettingsError` if another role has replaced our claims."""
        async for record in scan(self._broker, self._topics.settings.name, self._offset):
            self._offset = record.offset + 1
            with suppress(MessageError):
                self._take(Fields.parse(record.value))
        if found := _fixed_differences(self.claims, self._ours):
            raise SettingsError(
                f"before run {self._topics.run} had data, another role was started with {found}; "
                "start every role with the same settings"
            )

    async def record(
        self, ours: Mapping[str, str], rounds: Mapping[str | None, str | None]
    ) -> None:
        """Record where `ours` differ from what held so far.

        `rounds` has the round from which they hold for each venue, or under None for the run.
        """
        changes = []
        for venue, round in rounds.items():
            held = self.claims | {c.setting: c.new for c in self.changes if c.venue == venue}
            changes += differences(held, ours, round, venue)
        await self._publish(document("change", **asdict(change)) for change in changes)
        for change in changes:
            log.warning("%s", change)

    async def announce(self, statuses: Iterable[Status]) -> None:
        """Tell the aggregator, in order with the venues' reports, and then the node workers."""
        messages = list(map(encode, statuses))
        await self._broker.publish([Outgoing(self._topics.fusion.name, m) for m in messages])
        await self._publish(messages)

    def _take(self, fields: Fields) -> None:
        match fields.expect("settings", "change", "status"):
            case "settings" if fields.raw.get("replaces"):
                self.claims |= fields.get("settings", dict)
            case "settings":
                self.claims = fields.get("settings", dict) | self.claims
            case "change":
                self.changes.append(Change.read(fields.raw))
            case "status":
                status = read_status(fields)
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


async def agree(broker: Broker, topics: Topics, ours: Mapping[str, str]) -> SettingsTopic:
    topic = SettingsTopic(broker, topics)
    await topic.claim(ours)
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
