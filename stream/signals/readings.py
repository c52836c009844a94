"""The signals in a node: a venue's readings for one round, which are few whatever p is."""

from stream.arrays import Floats
from stream.market.rows import Rows
from stream.runtime.settings import Model
from stream.signals.declaration import Reader, declared
from stream.signals.declaration import Readings as Readings
from stream.state import Parts


class VenueSignals(Parts[Reader]):
    """Runs every signal's reader. A `private` venue leaves out the confidential ones."""

    def __init__(self, model: Model, *, private: bool = False) -> None:
        self.parts = {signal.name: signal.reader(model) for signal in declared() if signal.reader}
        self._active = [
            self.parts[signal.name]
            for signal in declared()
            if signal.reader and signal.applies_to(model) and not (private and signal.confidential)
        ]
        self.centrality: dict[str, float] | None = None
        """The most central assets, if the latest round renewed them."""

    def update(self, rows: Rows, directions: Floats) -> Readings:
        """Take one round's rows, and the directions that the tracker had before them."""
        readings: Readings = {}
        for reader in self._active:
            readings |= reader.update(rows, directions)
        self.centrality = readings.pop("centrality", None)  # it goes with the context instead
        return readings
