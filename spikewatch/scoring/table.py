"""The scorecard as text."""

from collections.abc import Sequence

from spikewatch.scoring.score import Rule, Score, drawdown_rule, score
from spikewatch.scoring.yardstick import Market
from stream.runtime.times import DAY, HOUR, MINUTE, format_duration, format_time

NOTE = """\
A fall is a drawdown of 5% in log terms (4.9% of value) within an hour's trading, or one long bar.
A rule on the drawdown catches these falls by construction, and sell-offs are such a rule.
Compare them by their episodes, how many are idle, and the time spent in one."""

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
