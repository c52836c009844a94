"""Records as pandas DataFrames. Nothing else needs pandas, so it is imported on first use."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from consumers.wording.figures import Record

if TYPE_CHECKING:
    from pandas import DataFrame

_SINGULAR = {"spikes": "spike", "weights": "weight"}


def flat(record: Record) -> dict[str, Any]:
    """A record less its venues, with each list of k spread over k numbered keys.

    >>> flat({"spikes": [9.0, 1.5], "noise": 0.7, "venues": {}})
    {'spike_1': 9.0, 'spike_2': 1.5, 'noise': 0.7}
    """
    row: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, list):
            row |= {f"{_SINGULAR.get(key, key)}_{i}": item for i, item in enumerate(value, 1)}
        elif key != "venues":
            row[key] = value
    return row


def pandas() -> Any:
    try:
        return import_module("pandas")
    except ImportError:
        raise ImportError(
            "Spikewatch's tables are pandas DataFrames, and pandas is not installed; "
            "run `pip install pandas`",
            name="pandas",
        ) from None


def data_frame(records: Iterable[Record], types: Mapping[str, str]) -> "DataFrame":
    """A row for each record. The columns of `types` are there even when no record has them.

    A type is one of pandas', "duration" for milliseconds, or "time" or "date" for ISO 8601 text
    or milliseconds. A date has no zone, like the index of daily prices. Any other column of nulls
    is NaN.
    """
    pd = pandas()
    frame = pd.DataFrame(list(records))
    first = ["time"] if "time" in types else []
    frame = frame.reindex(columns=list(dict.fromkeys([*first, *frame.columns, *types])))
    for name, column in frame.items():
        match types.get(name, "date" if name == "date" else None):
            case "time" | "date" as kind:
                form = {"unit": "ms"} if column.dtype.kind in "if" else {"format": "ISO8601"}
                frame[name] = pd.to_datetime(column, utc=kind == "time", **form).dt.as_unit("ns")
            case "duration":
                frame[name] = pd.to_timedelta(column.astype("float64"), unit="ms").dt.as_unit("ns")
            case kind if kind or column.isna().all():
                frame[name] = column.astype(kind or "float64")
    return frame
