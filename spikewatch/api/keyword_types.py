"""The keywords of `replay` and `backtest`, for editors. A test keeps them in step with the flags.

Each also takes its flag's own text, and None for its default.
"""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta, tzinfo
from os import PathLike
from typing import Any, Literal, Protocol, TypeAlias, TypedDict

Duration: TypeAlias = str | timedelta | None
File: TypeAlias = str | PathLike[str] | None
Names: TypeAlias = str | Iterable[str] | None
Share: TypeAlias = float | str


class Tabular(Protocol):
    """A pandas Series, or a pandas or Polars frame."""

    @property
    def shape(self) -> Any: ...


BookLike: TypeAlias = Mapping[str, Any] | Tabular | str | PathLike[str]


class _Keywords(TypedDict, total=False):
    symbols: Names
    top: int | None
    start: str | date | None
    end: str | date | None
    exclude: Names

    values: Literal["prices", "returns", "percent", "levels"] | None
    round: Duration
    horizon: Duration
    limit: float | None
    k: int | None
    method: Literal["robust", "paper"] | None
    weights: str | None
    alpha: float | None
    seed: int | None
    warmup: Duration
    half_life: Duration
    silence: int | None
    threshold: float | None
    stress_window: Duration
    shift_short: Duration
    shift_long: Duration
    fall_deviations: float | None

    columns: str | Mapping[str, str | Sequence[str]] | None
    timezone: str | tzinfo | None
    bar_length: Duration
    market: Literal["spot", "um", "cm"] | None
    date_order: Literal["dmy", "mdy"] | None
    decimal: Literal["point", "comma"] | None
    duplicates: Literal["first", "last"] | None
    max_inflation: int | None
    config: File


class BacktestKeywords(_Keywords, total=False):
    fall: Share | Iterable[Share] | None
    slide: Share | Iterable[Share] | None


class ReplayKeywords(_Keywords, total=False):
    fall: Share | None
    slide: Share | None

    out: File
    overwrite: bool | None
    no_report: bool | None
    notify: Names
    ping: str | None
    private: Names
    split: int | None
    speed: float | None
    metrics: str | None

    broker: str | None
    fusion_broker: str | None
    run: str | None
    replication: int | None
    retention: Duration
    timeout: Duration
    tls: bool | None
    tls_ca: File
    tls_cert: File
    sasl: Literal["plain", "scram-sha-256", "scram-sha-512"] | None
    sasl_username: str | None
    sasl_password_file: File
    fusion_config: File
    checkpoint_every: Duration
    skip_lost: bool | None
