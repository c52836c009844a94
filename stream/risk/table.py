"""The assets' table: a row for each asset that has a forecast."""

from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from stream.arrays import Floats
from stream.risk.model import RiskModel

COLUMNS = (
    *("volatility", "beta", "marginal_expected_shortfall", "delta_covar"),
    *("position", "contribution"),
)


@dataclass(frozen=True, slots=True, eq=False)
class AssetTable:
    symbols: tuple[str, ...]
    values: Floats
    """`COLUMNS`, and then the loadings. NaN is not known."""

    @classmethod
    def of(cls, model: RiskModel, positions: Floats | None) -> Self:
        covariance = model.covariance()
        shares = np.full(len(model.symbols), np.nan)
        if positions is None:
            positions = shares
        elif (risk := covariance.risk(positions)).variance > 0:
            shares = risk.contributions / risk.variance
        columns = covariance.deviations, *model.systemic(), positions, shares, covariance.loadings
        known = covariance.deviations > 0
        return cls(tuple(compress(model.symbols, known)), np.column_stack(columns)[known] + 0.0)
