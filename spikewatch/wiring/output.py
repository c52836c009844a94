"""Where a run's results go."""

import logging
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from consumers.run_folder import (
    DESCRIPTION,
    ESTIMATES,
    EVENTS,
    RunFolder,
    read_description,
    read_lines,
)
from stream.roles.agreement import refuse_differences
from stream.roles.service import RunContext
from stream.runtime.changes import NOBODY, NOTIFY, Change, differences, round_after, with_history
from stream.runtime.errors import DataError
from stream.runtime.limits import MAX_MESSAGE_BYTES
from stream.runtime.options import option, switch
from stream.runtime.settings import Model, upgraded_settings
from stream.runtime.times import parse_time

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Output:
    """The run's folder"""

    out: Path | None = option(None, Path, "DIR", "holds the results (default runs/<run>)")
    overwrite: bool = switch("replace the run that the folder holds")

    def folder(
        self, run: RunContext, *, verify: bool, notified: str = NOBODY, own: Mapping[str, str] = {}
    ) -> RunFolder:
        """A process with only some of the roles gives its `own` settings. It learns the rest."""
        name = run.topics.run
        settings = dict(own or run.model.describe()) | (
            {} if notified == NOBODY else {NOTIFY: notified}
        )
        return RunFolder(self._path(name), name, settings, overwrite=self.overwrite, verify=verify)

    def resume(self, name: str, model: Model, notified: str) -> tuple[Model, list[Change]]:
        """For a run with no broker to remember it: the changes to date, and a model that has them.

        What has changed since the folder was written holds from the round after its last record.
        """
        path = self._path(name)
        if (
            self.overwrite
            or not path.is_dir()
            or (stored := read_description(path)).get("run") != name
        ):
            return model, []
        if (last := _last_time(path)) is None:
            return model, []
        try:
            old, ours = (
                {NOTIFY: NOBODY, **upgraded_settings(stored["settings"])},
                model.describe() | {NOTIFY: notified},
            )
            new = differences(old, ours, round_after(last + model.round - 1, model.round))
            changes = [*map(Change.read, stored.get("changes", [])), *new]
            model = with_history(model, changes)
        except (KeyError, TypeError, ValueError):
            raise DataError(
                f"{path / DESCRIPTION} has settings or changes that cannot be read; restore it, "
                "or add --overwrite"
            ) from None
        refuse_differences(name, old, ours)
        for change in new:
            log.warning("%s; --overwrite would apply it from the start", change)
        return model, changes

    def _path(self, name: str) -> Path:
        return (self.out or Path("runs", name)).expanduser()


def _last_time(folder: Path) -> int | None:
    """The time of a folder's last estimate, or of an event after it."""

    def times(file: Path) -> list[int]:
        lines = read_lines(file, tail=2 * MAX_MESSAGE_BYTES) if file.exists() else ()
        try:
            return [parse_time(str(line["time"])) for line in lines]
        except DataError:
            raise
        except (KeyError, ValueError):
            raise DataError(
                f"{file} has a line with no time; restore it, or add --overwrite"
            ) from None

    estimates = times(folder / ESTIMATES)
    return max(estimates + times(folder / EVENTS)) if estimates else None


@dataclass(frozen=True, slots=True)
class Reporting:
    """The report"""

    no_report: bool = switch("do not write report.html")


def fresh_name(command: str) -> str:
    """A run's name that no earlier run has, so that nothing is resumed by accident."""
    return f"{command}-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(2)}"
