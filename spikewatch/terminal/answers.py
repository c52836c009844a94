"""The three answers as lines of text."""

from collections.abc import Iterator, Sequence

from spikewatch.report.answers import Answer

_BRIEFLY = (
    "Fell most",
    "Turbulence",
    "Correlation surprise",
    "If it does",
    "Breaches",
    "Breach rate",
)


def answer_lines(said: Sequence[Answer]) -> Iterator[str]:
    for answer in said:
        yield f"{answer.question}  {answer.short}"
        yield from explanation(answer)


def explanation(answer: Answer) -> Iterator[str]:
    yield f"  {answer.reason}"
    if facts := [f"{name}: {text}." for name, text in answer.facts.items() if name in _BRIEFLY]:
        yield f"  {' '.join(facts)}"
