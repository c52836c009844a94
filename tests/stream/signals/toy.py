"""Breadth: the share of assets that fell in a round. A whole signal, in one file.

Copied into `stream/signals/`, it is in the estimates, the metrics, the page and the scorecard.
"""

from stream.signals.declaration import Chart, Key, Line, Share, Signal


class Breadth:
    def __init__(self, model):
        pass

    def update(self, rows, directions):
        return {"breadth": float((rows.values.sum(axis=0) < 0).mean())}


SIGNAL = Signal(
    "breadth",
    readings={"breadth": Share},
    reader=Breadth,
    keys=(Key("breadth", "Share of assets that fell in the latest round."),),
    charts=(
        Chart(
            "breadth",
            "Breadth of the fall",
            "The share of assets that fell.",
            "breaking",
            (Line("breadth", "c1", "breadth"),),
            "%",
        ),
    ),
    scored={"breadth": 0.8},
)
