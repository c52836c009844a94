"""The settings that decide a run's numbers, and those that say where its messages go."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import NamedTuple

from stream.runtime.errors import SettingsError
from stream.runtime.options import choice, integer, option, percentage, positive, switch
from stream.runtime.row_rules import RowRules
from stream.runtime.times import DAY, HOUR, SECOND, format_duration, parse_duration

_RULES = RowRules()
_SHIFT_SHORT = 6 * HOUR

METHODS = ("robust", "paper")
WEIGHTINGS = ("adaptive", "uniform", "inverse-variance")
VALUES = ("prices", "returns", "percent", "levels")

SCALING = ("round", "warmup", "half_life", "silence", "values")
SELLOFFS = ("fall", "fall_deviations", "slide")
NODE = (*SCALING, "k", "method", "alpha", "seed", *SELLOFFS)
SIGNALS = ("threshold", "stress_window", "shift_short", "shift_long", "horizon", "limit")
AGGREGATOR = ("round", "k", "method", "weights", *SIGNALS)


class Windows(NamedTuple):
    stress_window: int
    shift_short: int
    shift_long: int


def duration(default: int, help: str) -> int:
    """A setting that is a length of time."""
    text = f"{help} (default {format_duration(default)})"
    return option(default, parse_duration, "DURATION", text)


def _window(help: str) -> int | None:
    return option(None, parse_duration, "DURATION", help)


def _amount(text: str) -> float | None:
    return None if text.strip().lower() == "none" else positive()(text)


@dataclass(frozen=True, slots=True)
class Model:
    """The estimates"""

    round: int = duration(_RULES.round, "time between estimates, a whole number of bars")
    k: int = option(3, integer(1, 100), "N", "how many spikes to track (default 3)")
    method: str = option(
        "robust", choice(*METHODS), "NAME", "robust (default), or paper for Algorithm 1"
    )
    weights: str | None = option(
        None,
        choice(*WEIGHTINGS),
        "NAME",
        f"{', '.join(WEIGHTINGS)} (default: the method's own)",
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
        "stress above this raises the alarm (default 60 for rounds of 15m, 50 for rounds of one "
        "daily or longer bar, and less for rounds that hold more)",
    )
    stress_window: int | None = _window(
        "span of the median that stress is over (default 7d, or 168 rounds if that is longer)"
    )
    shift_short: int | None = _window("the shift's short window (default 6h, or a longer round)")
    shift_long: int | None = _window(
        "the shift's long window (default 7d, or 20 rounds if that is longer)"
    )
    fall: float = option(0.04, percentage, "SHARE", "a drawdown that is a sell-off (default 0.04)")
    fall_deviations: float = option(
        6.0, positive(), "X", "or one of this many usual moves (default 6)"
    )
    slide: float = option(
        0.08, percentage, "SHARE", "a drawdown within a day that is a slide (default 0.08)"
    )
    horizon: int = duration(HOUR, "how far ahead value at risk looks, rounded up to whole rounds")
    limit: float | None = option(
        None, _amount, "AMOUNT", "the book's value at risk above which a person is told"
    )
    values: str = option(
        "prices",
        choice(*VALUES),
        "KIND",
        "what the numbers are: prices (default), returns, percent, or levels of any other kind",
    )
    earlier: tuple[tuple[int, "Model"], ...] = ()
    """The settings before each change, oldest first, with the time up to which they held."""
    bar: int | None = None
    """The length of the shortest bars, where the command knows it. Some defaults follow it."""

    def __post_init__(self) -> None:
        if self.round % SECOND:
            raise SettingsError("--round must be a whole number of seconds")
        if (self.shift_short or _SHIFT_SHORT) >= (self.shift_long or self.windows.shift_long):
            raise SettingsError("--shift-short must be shorter than --shift-long")

    @property
    def rules(self) -> RowRules:
        bounded = self.method == "robust"
        return RowRules(self.round, self.warmup, self.half_life, self.silence, bounded, self.values)

    @property
    def is_market(self) -> bool:
        """Whether the numbers are of things that are bought and sold, and so can lose value."""
        return self.values != "levels"

    @property
    def horizon_rounds(self) -> int:
        return -(-self.horizon // self.round)

    @property
    def step(self) -> int:
        """The trading time that one estimate stands for: a round, or a bar that is longer."""
        return max(self.round, self.bar or 0)

    @property
    def alarm_above(self) -> float:
        """A longer round averages a crash down, so the default falls with its square root.

        >>> [Model(round=hours * HOUR).alarm_above for hours in (1, 4, 24, 7 * 24)]
        [30.0, 15.0, 50.0, 19.0]
        """
        bar = self.bar or min(self.round, DAY)
        stress, span = (50, bar) if bar >= DAY else (30, HOUR)
        return self.threshold or float(max(round(stress * math.sqrt(span / self.step)), 10))

    @property
    def windows(self) -> Windows:
        """Those in force. A default stretches to hold enough rounds; a given one does not."""
        # The median of a few long rounds rises with a crisis that builds over weeks, and hides it.
        stress = max(7 * DAY, (168 if self.method == "robust" else 5) * self.step)
        return Windows(
            max(self.stress_window or stress, self.step),
            max(self.shift_short or _SHIFT_SHORT, self.step),
            max(self.shift_long or max(7 * DAY, 20 * self.step), 2 * self.step),
        )

    def at(self, time: int) -> "Model":
        """The settings that hold for the round that ends at `time`."""
        return next((model for until, model in self.earlier if time <= until), self)

    def describe(self, names: Iterable[str] = (*NODE, *AGGREGATOR)) -> dict[str, str]:
        """The named settings as they are in force, spelt as on the command line."""
        options = {f.name: f.metadata["option"] for f in fields(self) if f.metadata}
        timed = {name for name, option in options.items() if option.parse is parse_duration}
        in_force = {"threshold": self.alarm_above, **self.windows._asdict()}
        described = {}
        for name in names:
            value = in_force.get(name, getattr(self, name))
            text = format_duration(value) if name in timed else str(value).removesuffix(".0")
            unset = "none" if name == "limit" else "default"
            described[name.replace("_", "-")] = unset if value is None else text
        return described


def upgraded_settings(stored: Mapping[str, str]) -> dict[str, str]:
    """Before 0.3.0, which added `limit`, a default window was recorded without its stretch."""
    if "limit" in stored or "stress-window" not in stored:
        return dict(stored)
    model = Model(round=parse_duration(stored["round"]), method=stored["method"])
    defaults = {"stress-window": "7d", "shift-short": "6h", "shift-long": "7d"}
    stretched = model.describe(Windows._fields)
    return {k: stretched[k] if defaults.get(k) == text else text for k, text in stored.items()}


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
