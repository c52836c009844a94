import re

from hypothesis import given
from hypothesis import strategies as st

from stream.wire.topics import Topics

TOPICS = Topics("r" * 32)
NAMES = st.text(min_size=1, max_size=16).filter(lambda name: name.isprintable() and name.strip())


@given(NAMES | st.just("币" * 21))
def test_any_venue_has_a_legal_topic_that_gives_its_name_back(venue):
    assert TOPICS.venue(TOPICS.bars(venue).name) == venue
    assert re.fullmatch(r"[A-Za-z0-9._-]{1,249}", TOPICS.checkpoints(venue).name)


def test_other_topics_belong_to_no_venue():
    strangers = [TOPICS.fusion.name, TOPICS.bars_prefix, TOPICS.bars_prefix + "a.FF"]
    assert list(map(TOPICS.venue, strangers)) == [None] * 3
