"""The scorecard as text."""

from collections.abc import Sequence

from spikewatch.scoring.alarms import Rule, Score, drawdown_rule, score
from spikewatch.scoring.build_up import SignalScore
from spikewatch.scoring.forecasts import ForecastScore
from spikewatch.scoring.yardstick import Market
from stream.runtime.times import DAY, HOUR, MINUTE, format_duration, format_time
from stream.signals.volatility import LEAST_HORIZONS

NOTE = """\
A fall is a drawdown of 5% in log terms (4.9% of value) within an hour's trading, or one long bar.
A rule on the drawdown catches these falls by construction, and sell-offs are such a rule.
Compare them by their episodes, how many are idle, and the time spent in one.
A build-up signal has skill only if it stands before trouble more often than it stands at all, and
is news only if it beats plain volatility. "High" is the top quarter of its own past, and an AUC
of 0.5 is chance. A forecast should be breached 1% of the time (Kupiec) and not in runs
(Christoffersen); a p-value under 0.05 fails. The lower quantile loss is the better forecast."""

_TELLING_DAYS = 5
_HEADS = (
    *("", "falls", "caught", "in time", "episodes"),
    *("idle", "begun in a rally", "time in an episode"),
)


def scorecard(venue: str, market: Market, rules: Sequence[Rule], falls: Sequence[float]) -> str:
    """The table for one venue's market, then each fall and when each of `rules` rang for it."""
    scores = [score(rule, market) for rule in rules]
    plain = [score(drawdown_rule(market, fall), market) for fall in falls]
    span = f"{_moment(int(market.times[0]))} to {_moment(int(market.times[-1]))} UTC"
    lines = [f"{venue}: {len(market.times):,} bars of {format_duration(market.interval)}, {span}"]
    lines += ["", *_aligned([_HEADS, *map(_row, [*scores, *plain])]), ""]
    listed = [
        [_moment(fall.breach), _moment(fall.peak), f"{fall.depth:.1%}"]
        + [_lead(one.leads[number]) for one in scores]
        for number, fall in enumerate(market.falls())
    ]
    heads = ["breach", "peak", "deepest", *(one.name for one in scores)]
    lines += _aligned([heads, *listed]) if listed else ["The market had no fall of 5%."]
    return "\n".join(lines)


def build_up_table(venue: str, scores: Sequence[SignalScore]) -> str:
    if not scores:
        return f"{venue}: too short a history to score the build-up signals."
    heads = ["", "stands at all", "before the worst days", "before the falls", "AUC"]
    rows = [
        [
            *(one.signal, f"{one.stands:.0%}", _share(one.before_worst_days, one.worst_days)),
            _share(one.before_falls, one.falls),
            f"{one.auc:.2f}" if one.worst_days >= _TELLING_DAYS else "-",
        ]
        for one in scores
    ]
    title = f"{venue}: build-up signals, before the worst 1% of days and before the falls"
    return "\n".join([title, "", *_aligned([heads, *rows])])


def forecast_table(
    scores: Sequence[ForecastScore], horizon: int, title: str = "The 99% value at risk"
) -> str:
    length = format_duration(horizon)
    if not scores:
        return f"No value at risk to score: it needs {LEAST_HORIZONS} horizons of {length} first."
    heads = [
        *("", "breaches", "rate", "Kupiec", "Christoffersen"),
        *("quantile loss", "over RiskMetrics'", "loss / shortfall"),
    ]
    rows = [
        [
            *(one.forecast, str(one.breaches), f"{one.breach_rate:.2%}"),
            *(f"{one.kupiec:.3f}", f"{one.christoffersen:.3f}"),
            *(f"{one.quantile_loss:.3g}", f"{one.over_riskmetrics:.3f}"),
            "-" if one.loss_over_shortfall is None else f"{one.loss_over_shortfall:.2f}",
        ]
        for one in scores
    ]
    title = f"{title}, over {scores[0].forecasts:,} horizons of {length}"
    return "\n".join([title, "", *_aligned([heads, *rows])])


def _share(count: int, total: int) -> str:
    return f"{count} of {total} ({count / total:.0%})" if total else "-"


def _row(one: Score) -> list[str]:
    counts = len(one.leads), one.caught, one.in_time, one.episodes, one.idle, one.rallies
    return [one.name, *map(str, counts), f"{one.share:.1%}"]


def _lead(lead: int | None) -> str:
    if not lead:
        return "missed" if lead is None else "at breach"
    unit = DAY if abs(lead) >= 2 * DAY else HOUR if abs(lead) >= 2 * HOUR else MINUTE
    length = abs(lead) // unit * unit or abs(lead)
    return f"{format_duration(length)} {'early' if lead > 0 else 'late'}"


def _moment(time: int) -> str:
    return format_time(time).replace("T", " ").removesuffix("Z").removesuffix(":00")


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
