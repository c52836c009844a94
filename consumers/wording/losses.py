"""The answers on what the market and the book could lose, with the forecasts' record."""

from collections.abc import Mapping
from math import exp, expm1, lgamma, log

from consumers.wording.events import (
    contributions,
    unpriced,
)
from consumers.wording.figures import (
    amount,
    count,
    length,
    period,
    when,
)
from consumers.wording.situation import UNKNOWN_YET, Answer, Situation, Tone, not_recorded
from stream.signals.volatility import LEAST_HORIZONS, TAIL

_FORECASTS_TO_JUDGE = 100
_BEYOND_CHANCE = 0.025


def market_loss(now: Situation) -> Answer:
    question = "How much could it lose?"
    if now.latest and "value_at_risk" not in now.latest:
        return not_recorded(question)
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


def book_loss(now: Situation) -> Answer:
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
    return "plain", tally, "That is within chance of 1%. A loss can be far larger."


def binomial_cdf(most: int, n: int, p: float) -> float:
    """P(X ≤ most). Importing SciPy's would add a tenth to the time of a month's replay."""

    def log_chance(x: int) -> float:
        ways = lgamma(n + 1) - lgamma(x + 1) - lgamma(n - x + 1)
        return ways + x * log(p) + (n - x) * log(1 - p)

    return sum(exp(log_chance(x)) for x in range(min(most, n) + 1))
