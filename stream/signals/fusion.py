"""The signals in the aggregator: a closed round in, the signals' keys of its estimate out."""

from typing import Any

from stream.runtime.settings import Model
from stream.signals.declaration import ClosedRound, Fusion, declared
from stream.state import Parts


class FusedSignals(Parts[Fusion]):
    """Runs every signal's fusion."""

    def __init__(self, model: Model) -> None:
        self.parts = {signal.name: signal.fusion(model) for signal in declared() if signal.fusion}
        self._active = [signal for signal in declared() if signal.applies_to(model)]

    def update(self, closed: ClosedRound) -> dict[str, Any]:
        keys: dict[str, Any] = {}
        for signal in self._active:
            if signal.fusion:
                keys |= self.parts[signal.name].update(closed)
            else:
                keys |= {key.name: closed.typical(key.name) for key in signal.keys}
        return keys
