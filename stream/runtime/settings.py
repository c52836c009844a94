"""The settings that decide a run's numbers, and those that say where its messages go."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path

from stream import spectral
from stream.market.rows import RowRules
from stream.market.values import VALUES
from stream.runtime.errors import SettingsError
from stream.runtime.options import choice, integer, option, percentage, positive, switch
from stream.runtime.times import DAY, HOUR, SECOND, format_duration, parse_duration
from stream.signals.selloff import SelloffRules

_RULES = RowRules()
_SELLOFFS = SelloffRules()

SCALING = ("round", "warmup", "half_life", "silence", "values")
SELLOFFS = ("fall", "fall_deviations", "slide")
NODE = (*SCALING, "k", "method", "alpha", "seed", *SELLOFFS)
SIGNALS = ("threshold", "stress_window", "shift_short", "shift_long", "horizon", "limit")
AGGREGATOR = ("round", "k", "method", "weights", *SIGNALS)


def duration(default: int, help: str) -> int:
    """A setting that is a length of time."""
    text = f"{help} (default {format_duration(default)})"
    return option(default, parse_duration, "DURATION", text)


def _amount(text: str) -> float | None:
    return None if text.strip().lower() == "none" else positive()(text)


@dataclass(frozen=True, slots=True)
class Model:
    """The estimates"""

    round: int = duration(_RULES.round, "time between estimates, a whole number of bars")
    k: int = option(3, integer(1, 100), "N", "how many spikes to track (default 3)")
    method: str = option(
        "robust", choice(*spectral.METHODS), "NAME", "robust (default), or paper for Algorithm 1"
    )
    weights: str | None = option(
        None,
        choice(*spectral.WEIGHTINGS),
        "NAME",
        f"{', '.join(spectral.WEIGHTINGS)} (default: the method's own)",
    )
    alpha: float | None = option(
        None, positive(1.0), "X", "a constant step size for the nodes (default: the method's own)"
    )
    seed: int = option(0, integer(0, 2**32 - 1), "N", "for everything random (default 0)")
    warmup: int = duration(_RULES.warmup, "how long an asset is watched before it takes part")
    half_life: int = duration(_RULES.half_life, "memory of each asset's scale")
    silence: int = option(
        _RULES.silence,
        integer(1, 10**6),
        "BARS",
        f"an asset that stands still for longer is absent (default {_RULES.silence})",
    )
    threshold: float | None = option(
        None,
        positive(),
        "X",
        "stress above this raises the alarm (default 60 for rounds of 15m, less for longer ones)",
    )
    stress_window: int = duration(7 * DAY, "span of the median that stress is over")
    shift_short: int = duration(6 * HOUR, "the shift's short window")
    shift_long: int = duration(7 * DAY, "the shift's long window")
    fall: float = option(
        _SELLOFFS.fall, percentage, "SHARE", "a drawdown that is a sell-off (default 0.04)"
    )
    fall_deviations: float = option(
        _SELLOFFS.deviations, positive(), "X", "or one of this many usual moves (default 6)"
    )
    horizon: int = duration(HOUR, "how far ahead value at risk looks, rounded up to whole rounds")
    values: str = option(
        "prices",
        choice(*VALUES),
        "KIND",
        "what the numbers are: prices (default), returns, percent, or levels of any other kind",
    )
    earlier: tuple[tuple[int, "Model"], ...] = ()
    """The settings before each change, oldest first, with the time up to which they held."""
    slide: float = option(
        0.08, percentage, "SHARE", "a drawdown within a day that is a slide (default 0.08)"
    )
    limit: float | None = option(
        None, _amount, "AMOUNT", "the book's value at risk above which a person is told"
    )

    def __post_init__(self) -> None:
        if self.round % SECOND:
            raise SettingsError("--round must be a whole number of seconds")
        if self.shift_short >= self.shift_long:
            raise SettingsError("--shift-short must be shorter than --shift-long")

    @property
    def rules(self) -> RowRules:
        bounded = self.method == "robust"
        return RowRules(self.round, self.warmup, self.half_life, self.silence, bounded, self.values)

    @property
    def selloff_rules(self) -> SelloffRules:
        earlier = tuple((until, model.selloff_rules) for until, model in self.earlier)
        return SelloffRules(self.fall, self.fall_deviations, self.values, earlier)

    @property
    def is_market(self) -> bool:
        """Whether the numbers are of things that are bought and sold, and so can lose value."""
        return self.values != "levels"

    @property
    def horizon_rounds(self) -> int:
        return -(-self.horizon // self.round)

    @property
    def alarm_above(self) -> float:
        return self.threshold or float(max(round(30 * math.sqrt(HOUR / self.round)), 10))

    @property
    def windows(self) -> tuple[int, int, int]:
        stress = self.stress_window
        if self.method == "robust" and stress == 7 * DAY:
            stress = max(stress, 168 * self.round)
        return stress, self.shift_short, self.shift_long

    def at(self, time: int) -> "Model":
        """The settings that hold for the round that ends at `time`."""
        return next((model for until, model in self.earlier if time <= until), self)

    def describe(self, names: Iterable[str] = (*NODE, *AGGREGATOR)) -> dict[str, str]:
        """The named settings, spelt as on the command line."""
        options = {f.name: f.metadata["option"] for f in fields(self) if f.metadata}
        timed = {name for name, option in options.items() if option.parse is parse_duration}
        described = {}
        for name in names:
            value = getattr(self, "alarm_above" if name == "threshold" else name)
            text = format_duration(value) if name in timed else str(value).removesuffix(".0")
            unset = "none" if name == "limit" else "default"
            described[name.replace("_", "-")] = unset if value is None else text
        return described


def parse_broker(text: str) -> str:
    server = r"(\[[0-9a-fA-F:.]+\]|[\w.-]+):(\d{1,5})"
    text = text.strip().rstrip("/")
    if text != "memory" and not (
        re.fullmatch(rf"kafka://{server}(,{server})*", text)
        and all(0 < int(port) < 65536 for _, port in re.findall(server, text[8:]))
    ):
        raise ValueError("expected memory or kafka://HOST:PORT[,HOST:PORT...]")
    return text


def parse_run(text: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}", text):
        raise ValueError("expected up to 32 letters, digits, hyphens and underscores")
    return text


@dataclass(frozen=True, slots=True)
class Connection:
    """The broker"""

    broker: str = option("memory", parse_broker, "URL", "memory (default) or kafka://HOST:PORT")
    fusion_broker: str | None = option(
        None, parse_broker, "URL", "a separate Kafka cluster for fusion reports and estimates"
    )
    run: str | None = option(None, parse_run, "NAME", "names the topics; the same name resumes")
    replication: int | None = option(
        None, integer(1, 99), "N", "copies of each new topic (default: one a broker, up to 3)"
    )
    retention: int = duration(parse_duration("7d"), "how long new topics keep bars and reports")
    timeout: int = duration(15 * SECOND, "silence from the broker that counts as an outage")
    tls: bool = switch("connect over TLS")
    tls_ca: Path | None = option(None, Path, "FILE", "trust this authority; implies --tls")
    tls_cert: Path | None = option(None, Path, "FILE", "a client certificate and key, as PEM")
    sasl: str | None = option(
        None,
        choice("plain", "scram-sha-256", "scram-sha-512"),
        "MECHANISM",
        "plain, scram-sha-256 or scram-sha-512",
    )
    sasl_username: str | None = option(None, str, "NAME", "who to log in as")
    sasl_password_file: Path | None = option(
        None, Path, "FILE", "holds the password; or set SPIKEWATCH_SASL_PASSWORD"
    )
    fusion_config: Path | None = option(
        None, Path, "FILE.toml", "the fusion cluster's own TLS and SASL settings, if they differ"
    )
