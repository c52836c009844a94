import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stream.runtime.limits import MAX_VENUES
from stream.spectral.robust.roster import Roster


def count(roster, names):
    """One more round for each of these venues. Returns how many each has had."""
    rounds = roster.get(names)["rounds"] + 1
    roster.put(names, rounds=rounds)
    return rounds[:, 0].tolist()


@given(st.lists(st.lists(st.sampled_from("abcde"), min_size=1, unique=True), max_size=12))
def test_each_venue_keeps_its_own_row_as_venues_come_and_go(rounds):
    roster, heard = Roster(1, "rounds"), []
    for names in rounds:
        heard += names
        assert count(roster, names) == [heard.count(name) for name in names]


def test_past_the_limit_the_venue_silent_for_longest_is_forgotten():
    roster = Roster(1, "rounds")
    count(roster, ["first", "second"])
    count(roster, ["first"])
    count(roster, [str(number) for number in range(MAX_VENUES - 1)])
    np.testing.assert_array_equal(roster.get(["first", "second", "0"])["rounds"], [[2], [0], [1]])
