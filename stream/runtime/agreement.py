"""Keeping every role of a run, and every restart, on the same settings.

Each role claims the settings that it uses on the run's settings topic. The first claim of a
setting stands for good.
"""

from collections.abc import Mapping
from contextlib import suppress

from stream.broker import Broker, Outgoing, scan
from stream.runtime.errors import MessageError, SettingsError
from stream.wire.codec import Fields, document
from stream.wire.topics import Topics


async def agree(broker: Broker, topics: Topics, ours: Mapping[str, str]) -> None:
    """Claim `ours`, or raise `SettingsError` naming each one that the run has otherwise."""
    await broker.create([topics.settings])
    standing = await _standing(broker, topics)
    refuse_differences(topics.run, standing, ours)
    if ours.keys() - standing.keys():
        await broker.publish([Outgoing(topics.settings.name, document("settings", settings=ours))])
        # Another role may have been claiming at the same moment.
        refuse_differences(topics.run, await _standing(broker, topics), ours)


def refuse_differences(run: str, theirs: Mapping[str, object], ours: Mapping[str, str]) -> None:
    differences = [
        f"--{name} {theirs[name]} (not {value})"
        for name, value in ours.items()
        if theirs.get(name, value) != value
    ]
    if differences:
        raise SettingsError(
            f"run {run} was started with {', '.join(differences)}; "
            "use the same settings, or another --run"
        )


async def _standing(broker: Broker, topics: Topics) -> dict[str, object]:
    standing: dict[str, object] = {}
    async for record in scan(broker, topics.settings.name):
        with suppress(MessageError):
            standing = Fields.parse(record.value).get("settings", dict) | standing
    return standing
