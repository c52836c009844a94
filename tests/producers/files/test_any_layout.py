"""One market in any layout is read right, or the message says what to tell. It is never misread."""

import shlex

import numpy as np
import pytest

from producers.files import ReadOptions, open_history
from producers.files.options import Columns
from spikewatch.api.frames import as_frame
from stream.runtime.errors import DataError
from tests.support.layouts import written


def outcome(sources, bars, columns=None):
    """The history, having checked its bars, or the message that refused it."""
    try:
        history = open_history(
            sources, options=ReadOptions(columns=columns and Columns.parse(columns))
        )
        (block,) = history.blocks()
    except DataError as error:
        return str(error)
    assert (block.symbols, block.start, block.interval) == (bars.symbols, bars.start, bars.interval)
    np.testing.assert_array_equal(block.close, bars.close)
    return history


def pasted(line):
    return shlex.split(line[line.rindex("--columns ") :].partition(";")[0])[1]


@pytest.mark.parametrize("seed", range(100))
def test_a_layout_gives_the_clean_bars_or_a_message(tmp_path, seed):
    market = written(seed)
    style = [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "encoding": "utf-16"}][seed % 3]
    if market.shape == "two rows":
        style.pop("decimal", None)
    inputs = [[market.save(tmp_path, **style)]]
    if len(market.tables) == 1:
        inputs.append([as_frame(market.tables["table"], "the frame")])
    for sources in inputs:
        told = outcome(sources, market.bars, market.columns)
        assert not isinstance(told, str), told
        guessed = outcome(sources, market.bars)
        if isinstance(guessed, str):
            assert "--columns" in guessed
            assert "--duplicates" not in guessed or len(market.tables) == 2
        else:
            ((_, layout, _),) = guessed.understood
            assert not isinstance(outcome(sources, market.bars, pasted(layout.columns.flag)), str)
