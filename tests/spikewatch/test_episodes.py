import pytest

from spikewatch.episodes import episodes
from stream.runtime.times import DAY, HOUR, format_time


@pytest.mark.parametrize(
    ("length", "alarmed", "sizes"), [(HOUR, [0, 5, 11, 12], [2, 2]), (DAY, [0, 1, 2, 4], [3, 1])]
)
def test_an_episode_ends_after_six_hours_and_at_least_one_calm_round(length, alarmed, sizes):
    records = [
        {"time": format_time(n * length), "alarm": n in alarmed, "stress": n} for n in range(20)
    ]
    assert [episode.alarms for episode in episodes(records, length)] == sizes
