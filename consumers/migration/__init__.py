"""Checkpoints of earlier releases, put into the layout that `stream.state` loads.

Each module takes one layout to the next, and holds only what was renamed or rearranged. A field
that is new keeps its first value.
"""

from consumers.migration import layout1, layout2
from stream.arrays import State


def upgraded(saved: State) -> State:
    """The fields of a node's or the aggregator's `Checkpoint`, whichever layout it is in."""
    layout = saved.get("layout", 1)  # those of 0.1.0 do not say
    state = layout1.upgraded(saved) if layout == 1 else saved
    state = layout2.upgraded(state) if layout <= 2 else state
    return {key: value for key, value in state.items() if key != "layout"}
