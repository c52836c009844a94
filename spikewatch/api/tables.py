"""Records as pandas DataFrames. Nothing else needs pandas, so it is imported on first use."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pandas import DataFrame

Record = Mapping[str, Any]

_SINGULAR = {"spikes": "spike", "weights": "weight"}


def flat(record: Record) -> dict[str, Any]:
    """A record's scalars, with each list of k spread over k numbered keys.

    >>> flat({"spikes": [9.0, 1.5], "noise": 0.7, "venues": {}})
    {'spike_1': 9.0, 'spike_2': 1.5, 'noise': 0.7}
    """
    row: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, list):
            row |= {f"{_SINGULAR.get(key, key)}_{i}": item for i, item in enumerate(value, 1)}
        elif not isinstance(value, dict):
            row[key] = value
    return row


def data_frame(records: Iterable[Record], types: Mapping[str, str]) -> "DataFrame":
    """A row for each record. The columns of `types` are there even when no record has them.

    A type is one of pandas', "time" for ISO 8601 text, or "duration" for milliseconds. Any other
    column of nulls is NaN.
    """
    try:
        import pandas as pd
    except ImportError:
        raise ImportError(
            "Spikewatch's tables are pandas DataFrames, and pandas is not installed; "
            "run `pip install pandas`",
            name="pandas",
        ) from None
    frame = pd.DataFrame(list(records))
    frame = frame.reindex(columns=_in_order(list(frame.columns), list(types)))
    for name, column in frame.items():
        if types.get(name) == "time":
            frame[name] = pd.to_datetime(column, utc=True, format="ISO8601").dt.as_unit("ns")
        elif types.get(name) == "duration":
            frame[name] = pd.to_timedelta(column.astype("float64"), unit="ms").dt.as_unit("ns")
        elif name in types or column.isna().all():
            frame[name] = column.astype(types.get(name, "float64"))
    return frame


def _in_order(found: Sequence[str], typed: Sequence[str]) -> list[str]:
    first = ["time"] if "time" in typed else []
    return list(dict.fromkeys([*first, *found, *typed]))
