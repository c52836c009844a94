import numpy as np
import pytest

from consumers.checkpoints import Checkpoint, Checkpoints, resume_offset
from stream.broker import Keep, MemoryBroker, Topic
from stream.runtime.errors import BrokerError


def state(offset):
    return Checkpoint(offset, {"matrix": np.full((600, 600), float(offset))}, {})


async def load(messages):
    """What a worker finds on a topic that compaction has been through."""
    broker = MemoryBroker(None)
    await broker.create([Topic("t", Keep.LATEST)])
    await broker.publish(list({message.key: message for message in messages}.values()))
    return await Checkpoints(broker, "t").load()


def written(*offsets):
    writer = Checkpoints(MemoryBroker(None), "t")
    return [message for offset in offsets for message in writer.messages(state(offset))]


async def test_the_latest_checkpoint_comes_back_whole_from_its_chunks():
    messages = written(1, 2, 3, 4)
    assert len(messages) == 12
    np.testing.assert_equal(await load(messages), state(4))


@pytest.mark.parametrize("lost", [1, 2])
async def test_a_torn_checkpoint_gives_way_to_the_one_before(lost):
    np.testing.assert_equal(await load(written(1, 2, 3, 4)[:-lost]), state(3))


async def test_a_flipped_bit_is_caught():
    *good, last = written(1, 2)
    damaged = last._replace(value=last.value[:-1] + bytes([last.value[-1] ^ 1]))
    assert (await load([*good, damaged])).next_offset == 1


async def test_a_stale_workers_checkpoint_does_not_win_by_being_last():
    assert (await load(written(9, 5))).next_offset == 9


@pytest.mark.parametrize("offset", [4, 21])
def test_an_offset_that_the_topic_does_not_hold_is_refused(offset):
    with pytest.raises(BrokerError, match="--skip-lost"):
        resume_offset("t", offset, range(5, 20), skip_lost=False)
    assert resume_offset("t", offset, range(5, 20), skip_lost=True) == 5
