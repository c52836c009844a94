"""What `context.jsonl` adds to the estimates: central assets, and release 0.1.0's prices."""

from collections import defaultdict
from collections.abc import Mapping
from math import nan

import numpy as np

from consumers.run_folder import CONTEXT
from consumers.wording.figures import Record
from spikewatch.results.folder import Folder, as_written
from stream.arrays import Floats, Ints

_LATEST_BYTES = 500_000
"""For each venue. Its latest central assets are well within this."""


def read_context(
    folder: Folder, ends: Ints, moves: Floats, latest: Record
) -> tuple[Floats, list[str]]:
    """The market's `moves` with the unknown ones filled in, and the most central assets at the end.

    Venues name and score assets differently, so the heaviest one that names any speaks for all.
    """
    unknown, venues = np.isnan(moves), latest["venues"]
    # Keyed by venue, because a node that resumes from a checkpoint says some things twice.
    returns: dict[str, dict[int, float]] = defaultdict(dict)
    scores: dict[str, Mapping[str, float]] = {}
    with as_written(folder.path / CONTEXT):
        for line in folder.lines(CONTEXT, None if unknown.any() else _LATEST_BYTES * len(venues)):
            returns[line["venue"]] |= {end: move for end, move, _ in line["rounds"]}
            for end, top in line.get("centrality", ()):
                if end <= ends[-1] and top and line["venue"] in venues:
                    scores[line["venue"]] = top
        heaviest = max(sorted(scores), key=lambda name: venues[name]["weights"][0], default="")
        top = scores.get(heaviest, {})
        filled = np.where(unknown, _moves(returns, ends, folder), moves)
        return filled, sorted(top, key=lambda symbol: -top[symbol])


def _moves(returns: Mapping[str, Mapping[int, float]], rounds: Ints, folder: Folder) -> Floats:
    moves = np.full(len(rounds), nan)
    if not returns:
        return moves
    ends = np.concatenate([np.fromiter(by_end, np.int64) for by_end in returns.values()])
    values = np.concatenate([np.fromiter(by_end.values(), float) for by_end in returns.values()])
    ends, which, venues = np.unique(ends, return_inverse=True, return_counts=True)
    # Venues split from one source hold a part of the round's move each; real ones hold all of it.
    whole = np.bincount(which, values) / (1 if folder.description.split else venues)
    path = np.cumsum(whole * (ends >= rounds[0]))
    moves[np.isin(rounds, ends)] = np.diff(path[np.isin(ends, rounds)], prepend=0.0)
    return moves
