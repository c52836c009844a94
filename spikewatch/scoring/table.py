"""The scorecard as text."""

from collections.abc import Sequence

from spikewatch.scoring.alarms import Contest, Score, percent
from spikewatch.scoring.build_up import SignalScore
from spikewatch.scoring.forecasts import ForecastScore
from spikewatch.scoring.yardstick import Market
from stream.market.bars import date_of
from stream.runtime.times import DAY, HOUR, MINUTE, format_duration, format_time
from stream.signals.volatility import LEAST_HORIZONS

NOTE = """\
A fall is a drawdown of 5% in log terms (4.9% of value) within an hour's trading, or one long bar.
A deep slide is one of 10% (9.5% of value) within 24 hours of trading, or five long bars.
A rule on the drawdown catches these by construction, and sell-offs and slides are such rules.
Compare them by their episodes, how many are idle, and the time spent in one.
A build-up signal has skill only if it is raised before trouble more often than its base rate, and
is news only if it beats plain volatility. "High" is the top quarter of its own past, and an AUC
of 0.5 is chance. A forecast should be breached 1% of the time (Kupiec) and not in runs
(Christoffersen); a p-value under 0.05 fails. The lower quantile loss is the better forecast."""

_TELLING_DAYS = 5
_HEADS = "caught", "in time", "episodes", "idle", "begun in a rally", "time in an episode"


def heading(venue: str, market: Market) -> str:
    first, last = (_moment(int(time), market) for time in market.times[[0, -1]])
    span = f"{first} to {last}" + " UTC" * (market.interval < DAY)
    return f"{venue}: {len(market.times):,} bars of {format_duration(market.interval)}, {span}"


def contest_tables(contest: Contest) -> str:
    """Each rule's scores, then each fall and when the product's rules rang for it."""
    market, scores = contest.market, contest.scores()
    ours, yardstick = scores[: len(contest.rules)], market.yardstick
    listed = [
        [_moment(fall.breach, market), _moment(fall.peak, market), f"{fall.depth:.1%}"]
        + [_lead(one.leads[number]) for one in ours]
        for number, fall in enumerate(market.falls())
    ]
    heads = ["breach", "peak", "deepest", *(one.name for one in ours)]
    none = f"The market had no {yardstick.name.removesuffix('s')} of {percent(yardstick.depth)}."
    lines = _aligned([["", yardstick.name, *_HEADS], *map(_row, scores)])
    return "\n".join([*lines, "", *(_aligned([heads, *listed]) if listed else [none])])


def build_up_table(venue: str, scores: Sequence[SignalScore]) -> str:
    if not scores:
        return f"{venue}: too short a history to score the build-up signals."
    heads = ["", "base rate", "before the worst days", "before the falls", "AUC"]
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


def _moment(close: int, market: Market) -> str:
    """A bar by its close, or a daily or longer one by its own date."""
    clock = format_time(close).replace("T", " ").removesuffix("Z").removesuffix(":00")
    return date_of(close - market.interval, market.interval) or clock


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in rows]
