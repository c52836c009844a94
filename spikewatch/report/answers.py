"""The three questions and their answers in plain words, for the page and the terminal alike."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import exp, expm1, lgamma, log
from typing import Any, Literal, NamedTuple

from spikewatch.report.markup import count, length, moment, number, percent, period
from spikewatch.selloffs import Selloff
from stream.signals.fragility import FRAGILE_ABOVE
from stream.signals.outlook import LEAST_HORIZONS, TAIL

UNKNOWN_YET = "Not known yet"

_FORECASTS_TO_JUDGE = 100
_BEYOND_CHANCE = 0.025


class Answer(NamedTuple):
    """`short` is read at a glance, `reason` is its one sentence, and `limit` is what it is not."""

    question: str
    tone: Literal["good", "warn", "bad", "plain", "unknown"]
    short: str
    reason: str
    facts: Mapping[str, str] = {}
    limit: str = ""


@dataclass(frozen=True, slots=True)
class Situation:
    """What is known at the end of a run's latest round."""

    latest: Mapping[str, Any]
    """That round's estimate, or nothing before the first. A released run's lacks the newer keys."""
    selloffs: Sequence[Selloff] | None
    is_market: bool
    threshold: float
    horizon: int
    forecasts: int
    breaches: int
    central: Sequence[str] = ()
    fragile_share: float | None = None
    """The share of rounds that were called fragile, of those in which it was known."""
    move_since_peak: float | None = None
    """The mean asset's return from the open sell-off's peak to the end of the latest round."""


def answers(now: Situation) -> list[Answer]:
    if not now.is_market:
        return [_bursting(now), _unusual(now)]
    return [_breaking(now), _fragile(now), _loss(now)]


def _breaking(now: Situation) -> Answer:
    question, facts = "Is it breaking now?", _stress(now)
    if now.selloffs is None:
        reason = "This run kept no record of sell-offs. Repeat it to find them."
        return Answer(question, "unknown", "Not recorded", reason, facts)
    limit = "It tells of a fall that has begun, and does not predict one."
    last = now.selloffs[-1] if now.selloffs else None
    if last and last.ended is None:
        reason = f"Since {moment(last.since)}: {last.extent()}."
        if now.move_since_peak is not None:
            facts = {"Mean asset": f"{now.move_since_peak:+.1%} since then"} | facts
        facts = ({"Fell most": last.fallers(3)} if last.worst else {}) | facts
        if last.level == "critical":
            return Answer(question, "bad", "Yes: a critical sell-off", reason, facts, limit)
        return Answer(question, "warn", "Yes: a sell-off", reason, facts, limit)
    if not now.latest:
        return Answer(question, "unknown", UNKNOWN_YET, "The warm-up is not over.")
    reason = "No sell-off is open."
    if last and last.ended:
        reason += f" The last, of {last.depth}, was over at {moment(last.ended)}."
    if len(now.selloffs) > 1:
        deepest = max(now.selloffs, key=lambda one: one.fall)
        facts["Sell-offs"] = f"{len(now.selloffs):,}"
        facts["Deepest"] = f"{deepest.depth}, opened {moment(deepest.opened)}"
    if now.latest["alarm"]:
        reason = "No sell-off is open, but the last round raised the stress alarm."
        return Answer(question, "warn", "No, but it is volatile", reason, facts, limit)
    return Answer(question, "good", "No", reason, facts, limit)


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
    limit = "Fragile means that assets move together more than usual. It is no forecast of a fall"
    if now.fragile_share:
        limit += f": {percent(now.fragile_share)} of these rounds were fragile"
    if shift > FRAGILE_ABOVE:
        return Answer(question, "warn", "Yes: more than usual", reason, facts, f"{limit}.")
    return Answer(question, "good", "No more than usual", reason, facts, f"{limit}.")


def _loss(now: Situation) -> Answer:
    question = "How much could it lose?"
    if now.latest and "value_at_risk" not in now.latest:
        return _not_recorded(question)
    if (at_risk := now.latest.get("value_at_risk")) is None:
        if now.latest and now.latest.get("market_return") is None:
            reason = "No venue sent its market's return. A private venue keeps that to itself."
            return Answer(question, "unknown", "Not known", reason)
        needed = length(LEAST_HORIZONS * now.horizon)
        reason = f"The forecast learns from the run's own past, and needs at least {needed} of it."
        return Answer(question, "unknown", UNKNOWN_YET, reason)
    reason = "There is a 1% chance that the equal-weighted market loses more than this."
    facts = {}
    if (shortfall := now.latest.get("expected_shortfall")) is not None:
        facts["If it does"] = f"{-expm1(-shortfall):.1%} on average"
    facts["Breaches"] = "no forecast has come due"
    if now.forecasts:
        rate = now.breaches / now.forecasts
        facts["Breaches"] = f"{now.breaches:,} of {count(now.forecasts, 'forecast')}"
        facts["Breach rate"] = f"{rate:.2%}, against 1% expected"
    tone, record = _track_record(now.forecasts, now.breaches)
    short = f"{-expm1(-at_risk):.1%} in the next {period(now.horizon)}"
    return Answer(question, tone, short, reason, facts, record)


def _track_record(forecasts: int, breaches: int) -> tuple[Literal["warn", "plain"], str]:
    """The count of breaches against a binomial at 1%, on both sides."""
    if 1 - binomial_cdf(breaches - 1, forecasts, TAIL) < _BEYOND_CHANCE:
        return "warn", "More breaches than chance explains: it has understated the risk."
    if forecasts < _FORECASTS_TO_JUDGE:
        return "plain", "Too few forecasts have come due to judge it."
    if binomial_cdf(breaches, forecasts, TAIL) < _BEYOND_CHANCE:
        return "plain", "Fewer breaches than chance explains: it has overstated the risk."
    return "plain", "The breaches are within chance of 1%. A loss can be far larger than this."


def binomial_cdf(most: int, n: int, p: float) -> float:
    """P(X ≤ most). Importing SciPy's would add a tenth to the time of a month's replay."""

    def log_chance(x: int) -> float:
        ways = lgamma(n + 1) - lgamma(x + 1) - lgamma(n - x + 1)
        return ways + x * log(p) + (n - x) * log(1 - p)

    return sum(exp(log_chance(x)) for x in range(min(most, n) + 1))


def _bursting(now: Situation) -> Answer:
    """Levels do not sell off, so only a burst of shared variance counts."""
    question, facts = "Is it breaking now?", _stress(now)
    if now.latest.get("stress") is None:
        return Answer(question, "unknown", UNKNOWN_YET, "Stress needs more rounds first.")
    if now.latest["alarm"]:
        reason = "The readings swing together far more than usual."
        return Answer(question, "bad", "Yes: a burst", reason, facts)
    return Answer(question, "good", "No", "The last round raised no stress alarm.", facts)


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
