"""What a producer tells ahead of a history, and what its node then adds."""

from hypothesis import given
from hypothesis import strategies as st

from consumers.node.machine import Node
from producers.live.lookout import Lookout
from stream.runtime.settings import Model
from stream.runtime.times import MINUTE
from stream.signals.drawdown import OVER, Notice
from stream.wire.codec import encode, encode_batch
from tests.support.market import records, shocked, walk

MODEL = Model(k=1)
LENGTH, LATEST = 2400, 300


def announced(messages):
    output = Node("east", MODEL).handle(records(messages), now=2**42)
    assert not output.rejected
    return [message for message in output.fusion if isinstance(message, Notice)]


def levels(notices):
    """The level of each kind that is open after them."""
    last = {notice.kind: notice.level for notice in notices}
    return {kind: level for kind, level in last.items() if level != OVER}


@given(
    falls=st.dictionaries(
        st.integers(10, LENGTH - 1), st.sampled_from([0.97, 0.95, 0.9]), max_size=4
    ),
    late=st.booleans(),
)
def test_a_node_ends_at_the_levels_that_it_would_have_found_alone(falls, late):
    bars = walk(5, LENGTH)
    for bar, factor in falls.items():
        bars = shocked(bars, bar, factor)
    lookout, joint = Lookout("east", MODEL), bars.end - LATEST * MINUTE
    ahead = lookout.preview(bars.between(joint, bars.end - 30 * MINUTE), as_of_now=late)
    ahead += lookout.preview(bars.between(bars.end - 30 * MINUTE, bars.end), as_of_now=late)
    ahead += lookout.hand_over(bars, late=late)

    told = announced([*map(encode, ahead), *encode_batch(bars)])

    assert levels(told) == levels(announced(encode_batch(bars)))
    assert [notice.time for notice in told] == sorted(notice.time for notice in told)
    assert len({(notice.kind, notice.time) for notice in told}) == len(told)
    assert not late or all(notice.time >= bars.end - 30 * MINUTE for notice in told)
