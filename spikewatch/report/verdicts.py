"""The two checks under the answers: how good the feeds are, and how sure the first spike is."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from spikewatch.report.findings import Feed
from spikewatch.report.markup import count, few, length, number, percent
from spikewatch.report.reading import Run


class Verdict(NamedTuple):
    question: str
    tone: Literal["good", "warn", "bad", "plain"]
    answer: str
    details: list[str]


def certainty(run: Run) -> Verdict:
    columns = run.columns
    spike, lower, upper = (columns[key][-1, 0] for key in ("spikes", "lower", "upper"))
    detected = columns["detected"][-1]
    details = [
        f"The first spike's 95% interval, around {number(spike)}.",
        f"Spikes that stand out from noise: {detected.sum():.0f} of {len(detected)}.",
    ]
    if run.truth is not None and (known := ~np.isnan(run.truth)).any():
        held = (columns["lower"] <= run.truth) & (run.truth <= columns["upper"])
        details.append(f"{percent(held[known].mean())} of the intervals held the true spike.")
    if not detected[0]:
        details[0] = f"The first spike is probably under {number(upper)}."
        return Verdict("How sure are we?", "warn", "No clear factor", details)
    return Verdict(
        "How sure are we?", "plain", f"λ₁ is {number(lower)} to {number(upper)}", details
    )


def trust(run: Run, feeds: Sequence[Feed], gaps: Sequence[tuple[int, int]]) -> Verdict:
    question = "Can the feeds be trusted?"
    feeds = [feed for feed in feeds if not feed.retired] or feeds
    silent = [feed.name for feed in feeds if feed.silent]
    diverging = [feed.name for feed in feeds if feed.diverging]
    details = [
        f"{state}: {few(names)}."
        for state, names in (("Silent", silent), ("Diverging", diverging))
        if names
    ]
    if len(feeds) > 1:
        missed, doubted = sum(f.missed for f in feeds), sum(f.doubted for f in feeds)
        came = sum(feed.rounds for feed in feeds)
        details.append(f"{percent(came / (came + missed))} of the venues' reports came in.")
        details.append(
            f"{count(doubted, 'report') if doubted else 'None'} disagreed with the others."
        )
    else:
        details.append("No second venue checks it.")
    if gaps:
        lost = length(sum(end - start for start, end in gaps))
        details.append(f"{count(len(gaps), 'gap')} with the feeds closed or silent, {lost} in all.")
    if letters := run.saved.description.get("totals", {}).get("dead_letters"):
        details.append(f"{count(letters, 'bad message')} set aside.")
    if troubled := len({*silent, *diverging}):
        return Verdict(question, "warn", f"{troubled:,} of {len(feeds):,} in doubt", details)
    if len(feeds) == 1:
        return Verdict(question, "plain", "One venue, reporting", details)
    answer = "Both venues agree" if len(feeds) == 2 else f"All {len(feeds):,} venues agree"
    return Verdict(question, "good", answer, details)
