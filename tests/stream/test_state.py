import math
from array import array
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream.arrays import Floats
from stream.state import SavedAs, Unsaved, load, save
from stream.wire.codec import pack, unpack

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class Fall:
    size: float
    worst: dict[str, float]


class Gap(NamedTuple):
    start: int
    symbol: str | None


@dataclass
class Plain:
    flag: bool
    symbols: tuple[str, ...]
    deepest: Fall | None
    pending: list[tuple[Fall | Gap, int]]
    by_time: dict[int, Gap]
    warned: set[str]
    price: float | str


@dataclass
class Cursor(Generic[T]):
    at: int = 0
    held: Unsaved[list[T]] = field(default_factory=list)


class Follower(Protocol):
    def follow(self): ...


class Window:
    LIMIT: ClassVar[int] = 3
    _recent: deque[float]
    _times: array

    def __init__(self, length):
        self.length, self._recent, self._times = length, deque(maxlen=length), array("q")

    def after_load(self):
        self.ranked = sorted(self._recent)


class Owner:
    window: Window
    follower: Follower | None
    plain: Plain | None
    notes: Counter[str]
    rows: dict[str, tuple[int, Floats]]
    event: dict[str, Any]
    cursor: Cursor[Gap]
    diagonal: Annotated[Floats, SavedAs(lambda matrix: matrix.diagonal().copy(), np.diag)]

    def __init__(self):
        self.window, self.follower, self.plain = Window(2), None, None
        self.notes, self.rows, self.event = Counter(), {}, {}
        self.cursor, self.diagonal = Cursor(), np.eye(3)


def restarted(old, new=None):
    new = new or Owner()
    load(new, unpack(pack(save(old))))
    return new


whole, real, words = st.integers(-(2**62), 2**62), st.floats(allow_nan=False), st.text(max_size=3)
falls = st.builds(Fall, real, st.dictionaries(words, real, max_size=2))
gaps = st.builds(Gap, whole, st.none() | words)
plains = st.builds(
    Plain,
    st.booleans(),
    st.lists(words, max_size=2).map(tuple),
    st.none() | falls,
    st.lists(st.tuples(falls | gaps, whole), max_size=3),
    st.dictionaries(whole, gaps, max_size=2),
    st.sets(words, max_size=2),
    real | words,
)


@given(plains)
def test_values_come_back_equal_and_in_order(plain):
    owner = Owner()
    owner.plain = plain
    again = restarted(owner).plain
    assert again == plain
    assert repr((again.pending, again.by_time)) == repr((plain.pending, plain.by_time))


def test_an_object_keeps_its_settings_and_is_told_of_the_load():
    owner = Owner()
    owner.window._recent.extend([math.inf, np.float64(1.5)])
    owner.window._times.append(2**60 + 1)
    window = restarted(owner).window
    assert (window.length, window._recent.maxlen, window.ranked) == (2, 2, [1.5, math.inf])
    assert window._times == array("q", [2**60 + 1])


def test_containers_keep_their_kind_and_share_nothing():
    owner, other = Owner(), Owner()
    owner.notes["halts"] += 2
    owner.rows["a"], owner.event = (1, np.array([np.nan, 2.0])), {"venues": ["a"]}
    load(other, state := save(owner))
    owner.rows["a"][1][1] = other.rows["a"][1][1] = 7
    owner.event["venues"].clear()
    load(other, unpack(pack(state)))
    np.testing.assert_array_equal(other.rows["a"][1], [np.nan, 2.0])
    assert (other.notes["halts"], other.notes["other"], other.event) == (2, 0, {"venues": ["a"]})


def test_marked_fields_are_left_out_or_take_their_own_form():
    owner = Owner()
    owner.cursor, owner.diagonal = Cursor(5, [Gap(1, None)]), np.diag([1.0, 2.0])
    assert save(owner)["diagonal"].shape == (2,)
    assert restarted(owner).cursor == Cursor(5)
    np.testing.assert_array_equal(restarted(owner).diagonal, owner.diagonal)


def test_an_optional_object_is_built_by_its_owner_first():
    owner, other = Owner(), Owner()
    owner.follower, other.follower = Window(1), Window(1)
    owner.follower._recent.append(4.0)
    assert restarted(owner, other).follower.ranked == [4.0]
    with pytest.raises(TypeError, match="Follower must be built"):
        restarted(owner)


def test_a_missing_field_keeps_its_first_value_and_an_unknown_one_is_refused():
    owner = Owner()
    load(owner, {"cursor": {}, "window": {"recent": [1.0]}})
    assert (owner.cursor, len(owner.window._times)) == (Cursor(), 0)
    with pytest.raises(ValueError, match="Window has no state called latest"):
        load(owner, {"window": {"latest": [1.0]}})


def test_a_class_that_declares_no_state_is_refused():
    with pytest.raises(TypeError, match="annotates no state"):
        save(object())


def test_a_mapping_whose_keys_are_annotated_text_comes_back():
    class Shares:
        by_name: dict[Annotated[str, "a name"], float]

    first, second = Shares(), Shares()
    first.by_name = {"BTCUSDT": 0.5}
    load(second, unpack(pack(save(first))))
    assert second.by_name == first.by_name
