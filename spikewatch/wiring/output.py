"""Where a run's results go."""

import secrets
import time
from dataclasses import dataclass
from pathlib import Path

from consumers.run_folder import RunFolder
from stream.runtime.options import option, switch
from stream.runtime.service import Run


@dataclass(frozen=True, slots=True)
class Output:
    """The run's folder"""

    out: Path | None = option(None, Path, "DIR", "holds the results (default runs/<run>)")
    overwrite: bool = switch("replace the run that the folder holds")

    def folder(self, run: Run, *, verify: bool) -> RunFolder:
        path = (self.out or Path("runs", run.topics.run)).expanduser()
        settings = run.model.describe()
        return RunFolder(path, run.topics.run, settings, overwrite=self.overwrite, verify=verify)


@dataclass(frozen=True, slots=True)
class Reporting:
    """The report"""

    no_report: bool = switch("do not write report.html")


def fresh_name(command: str) -> str:
    """A run's name that no earlier run has, so that nothing is resumed by accident."""
    return f"{command}-{time.strftime('%Y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(2)}"
