import pytest

from consumers.run_folder import FolderBusyError, RunFolder, read_lines
from stream.runtime.errors import DataError, SettingsError


def line(time, value=0):
    return str(time), b'{"time":"%d","value":%d}' % (time, value)


def opened(path, run="r", k="3", overwrite=False):
    return RunFolder(path, run, {"k": k}, overwrite=overwrite, verify=True)


@pytest.fixture
def held(tmp_path):
    with opened(tmp_path) as folder:
        folder.add_estimates([line(2), line(4)])
    return tmp_path / "estimates.jsonl"


def test_resuming_drops_a_torn_line_and_adds_only_what_is_new(held):
    held.write_bytes(held.read_bytes() + b'{"ti')
    with opened(held.parent) as folder:
        folder.add_estimates([line(2), line(4), line(6)])
        folder.add_estimates([line(6), line(8)])
    assert held.read_bytes().splitlines() == [line(time)[1] for time in (2, 4, 6, 8)]


@pytest.mark.parametrize("other", [line(2, 1), line(1), line(3), line(6)])
def test_estimates_of_other_bars_are_refused(held, other):
    before = {path: path.read_bytes() for path in held.parent.iterdir()}
    with opened(held.parent) as folder:
        folder.add_context([b"{}"]), folder.add_events([{"time": "1"}]), folder.describe(totals={})
        (held.parent / "assets.csv").write_text("venue,symbol")
        with pytest.raises(DataError, match="other bars"):
            folder.add_estimates([other])
    assert {path: path.read_bytes() for path in held.parent.iterdir()} == before


@pytest.mark.parametrize(("change", "hint"), [({"run": "s"}, "--run r"), ({"k": "4"}, "--k 3")])
def test_another_run_is_refused_unless_it_may_overwrite(held, change, hint):
    with pytest.raises(SettingsError, match=hint), opened(held.parent, **change):
        pass
    (held.parent / "notes.txt").write_text("mine")
    with opened(held.parent, overwrite=True, **change):
        assert held.read_bytes() == b""
    assert (held.parent / "notes.txt").read_text() == "mine"


def test_a_second_writer_is_refused_before_it_can_overwrite(held):
    with opened(held.parent), pytest.raises(FolderBusyError), opened(held.parent, overwrite=True):
        pass
    assert held.read_bytes().count(b"\n") == 2


def test_a_start_that_fails_leaves_the_description_whole(held):
    with opened(held.parent) as folder:
        folder.describe(totals={"rounds": 2}, sources={"a": "live"})
    before = (held.parent / "run.json").read_bytes()
    with opened(held.parent):
        pass
    assert (held.parent / "run.json").read_bytes() == before


def test_a_live_run_that_computes_its_past_again_adds_only_later_events(held):
    events = [{"type": "selloff", "time": time, "episode": time} for time in "345"]
    with RunFolder(held.parent, "r", {}, overwrite=False, verify=False) as folder:
        folder.add_events(events)
    assert list(read_lines(held.parent / "events.jsonl")) == events[2:]
