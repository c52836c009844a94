"""The questions that Spikewatch answers, and the answers in plain words."""

from consumers.wording.events import (
    DRAWDOWNS,
    Drawdown,
    book_result,
    fallers,
)
from consumers.wording.figures import (
    bar_time,
    number,
    percent,
)
from consumers.wording.losses import book_loss, market_loss
from consumers.wording.situation import UNKNOWN_YET, Answer, Situation, Tone, not_recorded
from stream.runtime.times import parse_time
from stream.signals.fragility import FRAGILE_ABOVE

__all__ = ["Answer", "Situation", "answers"]

_BREAKING = "Is it breaking now?"
_NO_FORECAST = "It tells of a fall that has begun, and does not predict one."


def answers(now: Situation) -> dict[str, Answer]:
    if not now.is_market:
        return {"breaking": _bursting(now), "unusual": _unusual(now)}
    said = {"breaking": _breaking(now), "fragile": _fragile(now), "loss": market_loss(now)}
    return said | ({"book": book_loss(now)} if "book_value_at_risk" in now.latest else {})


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
    reason = f"It opened {one.at(one.opened)}. The market fell {one.depth} "
    reason += f"from its peak {one.at(one.peak)}; {one.spread}."
    if slide:
        reason += f" A slide of {slide.depth} is open too."
    facts = {}
    if now.move_since_peak is not None:
        facts["Mean asset"] = f"now {now.move_since_peak:+.1%} from the peak"
    if one.worst:
        facts["Fell most"] = fallers(one.worst, 3)
    if one.book_return is not None:
        facts["The book"] = f"had {book_result(one.book_return)} at that depth"
    facts |= _stress(now)
    tone: Tone = "bad" if one.level == "critical" else "warn"
    return Answer(_BREAKING, tone, f"Yes: a {one.kind}", reason, facts, _NO_FORECAST)


def _not_falling(now: Situation) -> Answer:
    facts, watched = _stress(now), " or ".join(DRAWDOWNS[kind] for kind in now.drawdowns)
    for kind, some in now.drawdowns.items():
        # A running aggregator holds only the latest one, so it cannot say which was deepest.
        if some and len(some) >= now.totals.get(f"{kind}s", 0):
            deepest = max(some, key=lambda one: one.fall)
            told = f"{len(some):,}, {'up to' if some[1:] else 'of'} {deepest.depth} "
            told += f"(opened {deepest.moment(deepest.opened)})"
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
        return not_recorded(question)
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
