"""Warning of a setting that was given to a role that does not use it.

One file may serve every role, so it is a mistake only if the role that uses it has another value.
"""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress

from stream.roles.agreement import SettingsTopic
from stream.roles.service import RunContext
from stream.runtime import releases, settings
from stream.runtime.errors import BrokerError

log = logging.getLogger(__name__)

_LOOK_SECONDS = 2.0
_NAMES = {"aggregator": "the aggregator", "node": "the node workers", "producer": "the producer"}


async def warn_of_misplaced(run: RunContext, role: str, given: Callable[[str], bool]) -> None:
    """Keep comparing the `given` settings with those in force, until cancelled."""
    names = list(filter(given, dict.fromkeys((*settings.NODE, *settings.AGGREGATOR))))
    broker, said = run.brokers.fusion, dict[str, str | None]()
    topic = SettingsTopic(broker, run.topics)
    while any(role not in _users(name, split) for name in names for split in (False, True)):
        with suppress(BrokerError):  # the role itself tells of an outage
            await broker.create([run.topics.settings])
            await topic.refresh()
            in_force = topic.in_force()
            split = releases.SPLITTER in releases.roles_of(in_force)
            for name, (flag, value) in zip(names, run.model.describe(names).items(), strict=True):
                users, theirs = _users(name, split), in_force.get(flag)
                if role not in users and said.get(flag, "") != theirs:
                    said[flag] = theirs
                    _say(flag, value, theirs, users[0])
        await asyncio.sleep(_LOOK_SECONDS)


def _users(name: str, split: bool) -> list[str]:
    """The roles that use a setting, the chief one first."""
    if split and name in settings.SELLOFFS:
        return ["producer"]
    used = {
        "node": settings.NODE,
        "aggregator": settings.AGGREGATOR,
        "producer": ("round", "values", "seed", *(settings.SCALING if split else ())),
    }
    return [role for role in used if name in used[role]]


def _say(flag: str, value: str, in_force: str | None, user: str) -> None:
    text = f"--{flag} {value} is a setting of {_NAMES[user]}"
    if in_force is None:
        log.info("%s, and must be given there", text)
    elif in_force != value:
        log.warning("%s, where %s is in force; give it there", text, in_force)
