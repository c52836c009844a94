"""An estimate and the answers as lines of text."""

from collections.abc import Iterator

from consumers.wording.answers import Answer
from consumers.wording.figures import Record, amount, number, percent, spike_name, when

_ON_THE_PAGE_ONLY = "Stress", "Sell-offs", "Slides", "Most central", "Positions", "Common factors"
_WIDTH = 98


def explanation(answer: Answer) -> Iterator[str]:
    yield f"  {answer.reason}"
    facts = [f"{name}: {x}." for name, x in answer.facts.items() if name not in _ON_THE_PAGE_ONLY]
    if len(line := " ".join(facts)) > _WIDTH:
        yield from (f"  {fact}" for fact in facts)
    elif line:
        yield f"  {line}"


def spike_rows(record: Record) -> list[tuple[str, str, str, str]]:
    """Each spike's name, estimate, interval and remark."""
    columns = zip(*(record[key] for key in ("spikes", "lower", "upper", "detected")), strict=True)
    return [
        (
            spike_name(rank),
            number(spike),
            f"{number(lower)} to {number(upper)}",
            "" if detected else "not told from noise",
        )
        for rank, (spike, lower, upper, detected) in enumerate(columns, 1)
    ]


def signals(record: Record) -> str:
    return (
        f"stress {number(record['stress'])}{' (ALARM)' if record['alarm'] else ''}, "
        f"absorption ratio {number(record['absorption_ratio'])}, shift {number(record['shift'])}"
    )


def headline(record: Record) -> str:
    spikes = ", ".join(f"{name} {value}" for name, value, _, _ in spike_rows(record))
    line = f"{when(record, zone='')}  {spikes}; {signals(record)}"
    if record.get("book_value_at_risk") is not None:
        line += f"; book's value at risk {amount(record['book_value_at_risk'])}"
        line += " (OVER THE LIMIT)" * bool(record.get("book_over_limit"))
        line += (
            f", with {percent(share)} unpriced" if (share := record["book_unpriced_share"]) else ""
        )
    return line
