"""Opening a run's folder to read it, whether or not the run has stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from consumers.run_folder import DESCRIPTION, ESTIMATES, read_description
from stream.runtime.errors import DataError, SettingsError, SpikewatchError
from stream.runtime.settings import Model
from stream.runtime.times import format_duration, parse_duration


@dataclass(frozen=True, slots=True)
class Saved:
    """Where a run's estimates are, and the settings that are needed to make sense of them."""

    name: str
    estimates: Path
    description: dict[str, Any]
    round: int
    threshold: float
    horizon: int
    """In whole rounds' time."""
    is_market: bool

    @classmethod
    def open(cls, folder: Path) -> Self:
        if not (folder / ESTIMATES).is_file():
            raise SettingsError(f"{folder} has no {ESTIMATES}; name a run's --out folder")
        description, usual = read_description(folder), Model()
        with as_written(folder / DESCRIPTION):
            settings = description.get("settings", {})
            length = parse_duration(settings.get("round", format_duration(usual.round)))
            horizon = parse_duration(settings.get("horizon", format_duration(usual.horizon)))
            return cls(
                str(description.get("run", folder.resolve().name)),
                folder / ESTIMATES,
                description,
                length,
                float(settings.get("threshold", usual.alarm_above)),
                -(-horizon // length) * length,
                Model(values=settings.get("values", usual.values)).is_market,
            )

    @property
    def retired(self) -> set[str]:
        with as_written(self.estimates.with_name(DESCRIPTION)):
            changes = self.description.get("changes", ())
            status = {c["venue"]: c["new"] for c in changes if c["setting"] == "status"}
        return {venue for venue, latest in status.items() if latest == "retired"}

    @property
    def member(self) -> str:
        """What one column of the input is called."""
        return "asset" if self.is_market else "stream"


@contextmanager
def as_written(path: Path) -> Iterator[None]:
    """Blame `path` if JSON that came from it is not of the shape that a run writes."""
    try:
        yield
    except SpikewatchError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        cause = f"no {error}" if isinstance(error, KeyError) else error
        raise DataError(
            f"{path} is not as Spikewatch writes it ({cause}); restore it, or repeat the run"
        ) from None
