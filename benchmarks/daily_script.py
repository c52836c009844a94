"""What a quant would write for an index's daily closes: each day's spectrum of its members."""

import sys

import numpy as np
import pandas as pd

DECAY = 0.5 ** (1 / 250)

returns = np.diff(np.log(pd.read_parquet(sys.argv[1]).to_numpy()), axis=0)
covariance = np.zeros((returns.shape[1], returns.shape[1]))
for day in returns:
    (members,) = np.isfinite(day).nonzero()
    cells, moves = np.ix_(members, members), day[members]
    block = DECAY * covariance[cells] + np.outer((1 - DECAY) * moves, moves)
    covariance[cells] = block
    spikes = np.linalg.eigvalsh(block)[-3:]
print(spikes)
