"""The questions that Spikewatch answers, and the answers in plain words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import exp, expm1, lgamma, log
from typing import Literal, NamedTuple, Self, TypeAlias

from consumers.wording.events import (
    DRAWDOWNS,
    Drawdown,
    book_result,
    contributions,
    fallers,
    unpriced,
)
from consumers.wording.figures import (
    Record,
    amount,
    bar_time,
    count,
    length,
    number,
    percent,
    period,
    when,
)
from stream.runtime.settings import Model
from stream.runtime.telemetry import Telemetry
from stream.runtime.times import parse_time
from stream.signals.fragility import FRAGILE_ABOVE
from stream.signals.volatility import LEAST_HORIZONS, TAIL

Tone: TypeAlias = Literal["good", "warn", "bad", "plain", "unknown"]

UNKNOWN_YET = "Not known yet"

_BREAKING = "Is it breaking now?"
_NO_FORECAST = "It tells of a fall that has begun, and does not predict one."
_FORECASTS_TO_JUDGE = 100
_BEYOND_CHANCE = 0.025


class Answer(NamedTuple):
    """`short` is read at a glance, `reason` explains it, and `caveat` is what it does not say."""

    question: str
    tone: Tone
    short: str
    reason: str
    facts: Mapping[str, str] = {}
    caveat: str = ""


@dataclass(frozen=True, slots=True)
class Situation:
    """What is known at the end of a run's latest round."""

    latest: Record
    """That round's estimate, or nothing before the first. An older run's lacks the newer keys."""
    drawdowns: Mapping[str, Sequence[Drawdown]]
    """By type, in order of time. A type that the run did not look for is absent."""
    is_market: bool
    threshold: float
    horizon: int
    totals: Mapping[str, int]
    """How many `forecasts` and `breaches` there were, and `book_forecasts` and `book_breaches`."""
    central: Sequence[str] = ()
    fragile_share: float | None = None
    """The share of rounds that were called fragile, of those in which it was known."""
    move_since_peak: float | None = None
    """The mean asset's return from the peak before `falling` to the end of the latest round."""

    @classmethod
    def live(cls, model: Model, aggregator: Telemetry) -> Self:
        """From what a running aggregator holds, which is only the latest event of each type."""
        events, horizon = aggregator.events, model.horizon_rounds * model.round
        drawdowns = {
            kind: [Drawdown.from_events([events[kind]])] if kind in events else []
            for kind in DRAWDOWNS
        }
        totals = {name: n for (name, venue), n in dict(aggregator.counts).items() if not venue}
        latest = aggregator.latest or {}
        return cls(latest, drawdowns, model.is_market, model.alarm_above, horizon, totals)

    @property
    def falling(self) -> list[Drawdown]:
        """The open sell-off, then the open slide."""
        return [one for some in self.drawdowns.values() for one in some[-1:] if one.ended is None]


def answers(now: Situation) -> dict[str, Answer]:
    if not now.is_market:
        return {"breaking": _bursting(now), "unusual": _unusual(now)}
    said = {"breaking": _breaking(now), "fragile": _fragile(now), "loss": _loss(now)}
    return said | ({"book": _cost(now)} if "book_value_at_risk" in now.latest else {})


def _breaking(now: Situation) -> Answer:
    if not now.drawdowns:
        reason = "This run kept no record of sell-offs. Repeat it to find them."
        return Answer(_BREAKING, "unknown", "Not recorded", reason, _stress(now))
    if now.falling:
        return _falling(now, *now.falling)
    if not now.latest:
        return Answer(_BREAKING, "unknown", UNKNOWN_YET, "The warm-up is not over.")
    return _not_falling(now)


def _falling(now: Situation, one: Drawdown, slide: Drawdown | None = None) -> Answer:
    reason = f"It opened {one.at(one.opened)}: down {one.depth} from the peak {one.at(one.peak)}. "
    reason += f"{one.spread}."
    if slide:
        reason += f" A slide of {slide.depth} is open too."
    facts = {}
    if now.move_since_peak is not None:
        facts["Mean asset"] = f"{now.move_since_peak:+.1%} since the peak"
    if one.worst:
        facts["Fell most"] = fallers(one.worst, 3)
    if one.book_return is not None:
        facts["The book"] = f"had {book_result(one.book_return)} at that depth"
    facts |= _stress(now)
    tone: Tone = "bad" if one.level == "critical" else "warn"
    return Answer(_BREAKING, tone, f"Yes: a {one.kind}", reason, facts, _NO_FORECAST)


def _not_falling(now: Situation) -> Answer:
    facts, watched = _stress(now), " or ".join(DRAWDOWNS[kind] for kind in now.drawdowns)
    for some in now.drawdowns.values():
        if len(some) > 1:
            deepest = max(some, key=lambda one: one.fall)
            told = f"{len(some):,}, up to {deepest.depth} (opened {deepest.moment(deepest.opened)})"
            facts[f"{deepest.name.capitalize()}s"] = told
    reason = f"No {watched} is open."
    ends = [(one.ended or 0, one) for some in now.drawdowns.values() for one in some[-1:]]
    if ends:
        ended, last = max(ends, key=lambda pair: pair[0])
        if last.unwatched:
            lost = f"A {last.name} of {last.depth} went out of sight {last.at(ended)}."
            lost += f" {last.unwatched}"
            if ended >= bar_time(now.latest, parse_time(now.latest["time"])):
                return Answer(_BREAKING, "warn", "Not known", lost, facts, _NO_FORECAST)
            reason = f"The venues that still trade show no {watched}. {lost}"
        else:
            reason += f" The last {last.name}, of {last.depth}, was over {last.at(ended)}."
    if "slide" not in now.drawdowns:
        reason += " An earlier version wrote this run, and did not look for slides."
        return Answer(_BREAKING, "plain", "No sell-off", reason, facts, _NO_FORECAST)
    if now.latest["alarm"]:
        reason = f"No {watched} is open, but the last round raised the stress alarm."
        return Answer(_BREAKING, "warn", "No, but it is volatile", reason, facts, _NO_FORECAST)
    return Answer(_BREAKING, "good", "No", reason, facts, _NO_FORECAST)


def _fragile(now: Situation) -> Answer:
    question, facts = "Is it fragile?", _surprises(now)
    if now.central:
        facts["Most central"] = ", ".join(now.central)
    if now.latest and "fragility" not in now.latest:
        return _not_recorded(question)
    share, shift = now.latest.get("fragility"), now.latest.get("fragility_shift")
    if share is None:
        return Answer(question, "unknown", UNKNOWN_YET, "It needs a longer history.", facts)
    reason = f"The largest common factors carry {share:.0%} of the variance"
    if shift is None:
        reason += ". It takes a longer history to say whether that is high."
        return Answer(question, "unknown", UNKNOWN_YET, reason, facts)
    distance = f"{abs(shift):.1f} deviations {'below' if shift < 0 else 'above'}"
    reason += f", lately {'at' if abs(shift) < 0.05 else distance} their norm."
    caveat = "Fragile means that assets move together more than usual. It is no forecast of a fall"
    if now.fragile_share:
        caveat += f": {percent(now.fragile_share)} of these rounds were fragile"
    if shift > FRAGILE_ABOVE:
        return Answer(question, "warn", "Yes: more than usual", reason, facts, f"{caveat}.")
    return Answer(question, "good", "No more than usual", reason, facts, f"{caveat}.")


def _loss(now: Situation) -> Answer:
    question = "How much could it lose?"
    if now.latest and "value_at_risk" not in now.latest:
        return _not_recorded(question)
    if (at_risk := now.latest.get("value_at_risk")) is None:
        if now.latest and now.latest.get("market_return") is None:
            reason = "No venue sent its market's return. A private venue keeps that to itself."
            return Answer(question, "unknown", "Not known", reason)
        return Answer(question, "unknown", UNKNOWN_YET, _still_learning(now))
    reason = "There is a 1% chance that the equal-weighted market loses more than this."
    facts = {}
    if (shortfall := now.latest.get("expected_shortfall")) is not None:
        facts["If it does"] = f"{-expm1(-shortfall):.1%} on average"
    tone, facts["Breaches"], record = _track_record(now.totals, "")
    short = f"{-expm1(-at_risk):.1%} in the next {period(now.horizon)}"
    return Answer(question, tone, short, reason, facts, record)


def _cost(now: Situation) -> Answer:
    question, book = "What could it cost me?", now.latest
    missing = unpriced(book["book_unpriced_share"])
    facts = {}
    if (shortfall := book["book_expected_shortfall"]) is not None:
        facts["If it does"] = f"{amount(shortfall)} on average"
    if "book_limit" in book:
        facts["Limit"] = amount(book["book_limit"]) + ", passed" * bool(book["book_over_limit"])
    since = f", held since {when(book, 'book_since', '')}" if book["book_since"] else ""
    facts["Positions"] = f"{amount(book['book_gross'])} gross{since}"
    if book["book_factor_share"] is not None:
        facts["Common factors"] = f"{book['book_factor_share']:.0%} of the risk"
    if book["book_contributions"]:
        facts["Most risk"] = contributions(book["book_contributions"], 3)
    if book["book_unpriced"]:
        facts["No prices"] = contributions(book["book_unpriced"])
    if book["book_unpriced_share"] == 1:
        reason = "No position in the book has prices. Check its symbols and venues."
        return Answer(question, "warn", "Not known", reason, facts)
    if (at_risk := book["book_value_at_risk"]) is None:
        reason = f"{_still_learning(now)} {missing}".strip()
        return Answer(question, "unknown", UNKNOWN_YET, reason, facts)
    reason = f"There is a 1% chance that the book loses more than this. {missing}".strip()
    tone, facts["Breaches"], record = _track_record(now.totals, "book_")
    short = f"{amount(at_risk)} in the next {period(now.horizon)}"
    if book.get("book_over_limit"):
        over = "It has passed its limit"
        over += ", and is not yet well under it" * (at_risk <= book["book_limit"])
        return Answer(question, "bad", short, f"{over}. {reason}", facts, record)
    return Answer(question, "warn" if missing else tone, short, reason, facts, record)


def _still_learning(now: Situation) -> str:
    needed = length(LEAST_HORIZONS * now.horizon)
    return f"The forecast learns from the run's own past, and needs at least {needed} of it."


def _track_record(totals: Mapping[str, int], prefix: str) -> tuple[Tone, str, str]:
    """The count of breaches, and how it compares with a binomial at 1%, on both sides."""
    forecasts, breaches = (totals.get(prefix + key, 0) for key in ("forecasts", "breaches"))
    tally = "no forecast has come due"
    if forecasts:
        tally = f"{breaches:,} of {count(forecasts, 'forecast')}, or {breaches / forecasts:.2%}"
    if 1 - binomial_cdf(breaches - 1, forecasts, TAIL) < _BEYOND_CHANCE:
        return "warn", tally, "More breaches than chance explains: it has understated the risk."
    if forecasts < _FORECASTS_TO_JUDGE:
        return "plain", tally, "Too few forecasts have come due to judge it."
    if binomial_cdf(breaches, forecasts, TAIL) < _BEYOND_CHANCE:
        return "plain", tally, "Fewer breaches than chance explains: it has overstated the risk."
    return "plain", tally, "The breaches are within chance of 1%. A loss can be far larger than this."


def binomial_cdf(most: int, n: int, p: float) -> float:
    """P(X ≤ most). Importing SciPy's would add a tenth to the time of a month's replay."""

    def log_chance(x: int) -> float:
        ways = lgamma(n + 1) - lgamma(x + 1) - lgamma(n - x + 1)
        return ways + x * log(p) + (n - x) * log(1 - p)

    return sum(exp(log_chance(x)) for x in range(min(most, n) + 1))


def _bursting(now: Situation) -> Answer:
    """Levels do not sell off, so only a burst of shared variance counts."""
    facts = _stress(now)
    if now.latest.get("stress") is None:
        return Answer(_BREAKING, "unknown", UNKNOWN_YET, "Stress needs more rounds first.")
    if now.latest["alarm"]:
        reason = "The readings swing together far more than usual."
        return Answer(_BREAKING, "bad", "Yes: a burst", reason, facts)
    return Answer(_BREAKING, "good", "No", "The last round raised no stress alarm.", facts)


def _unusual(now: Situation) -> Answer:
    question = "How unusual are the readings?"
    if (turbulence := now.latest.get("turbulence")) is None:
        return Answer(question, "unknown", UNKNOWN_YET, "Turbulence needs more rounds first.")
    reason = "That is how far the last round lay from the pattern learnt before it."
    return Answer(question, "plain", f"{number(turbulence)}× the usual", reason, _surprises(now))


def _stress(now: Situation) -> dict[str, str]:
    if (stress := now.latest.get("stress")) is None:
        return {"Stress": UNKNOWN_YET.lower()}
    return {"Stress": f"{number(stress)}× usual; alarm above {round(now.threshold, 1):g}×"}


def _surprises(now: Situation) -> dict[str, str]:
    figures = {
        "Turbulence": now.latest.get("turbulence"),
        "Correlation surprise": now.latest.get("correlation_surprise"),
    }
    return {
        name: UNKNOWN_YET.lower() if figure is None else f"{number(figure)}× usual"
        for name, figure in figures.items()
    }


def _not_recorded(question: str) -> Answer:
    reason = "An earlier version wrote this run. Repeat it to get this figure."
    return Answer(question, "unknown", "Not recorded", reason)
