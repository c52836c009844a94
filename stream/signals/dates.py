"""People read a daily or longer bar by its own date, and not by the midnight that ends it."""

from typing import Annotated, TypeAlias

from msgspec import Meta

from stream.arrays import Floats
from stream.market.bars import date_of
from stream.market.rows import Rows
from stream.signals.declaration import ClosedRound, Key, Readings, Signal

Date: TypeAlias = Annotated[str, Meta(pattern=r"^\d{4}-\d\d-\d\d\Z")]


class LastBar:
    def update(self, rows: Rows, directions: Floats) -> Readings:
        date = rows.interval and date_of(int(rows.times[-1]), rows.interval)
        return {"date": date} if date else {}


class LatestDate:
    def update(self, closed: ClosedRound) -> dict[str, str]:
        """A round in which some venue has shorter bars has no date."""
        dates = closed.known("date")
        return {"date": max(dates.values())} if len(dates) == len(closed.estimates) else {}


SIGNAL = Signal(
    "date",
    order=0,
    readings={"date": Date},
    reader=lambda model: LastBar(),
    fusion=lambda model: LatestDate(),
    keys=(Key("date", "The date of the round's last bar.", str, metric=""),),
)
