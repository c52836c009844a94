"""The two checks under the answers: how good the feeds are, and how sure the first spike is."""

from collections.abc import Sequence

import numpy as np

from consumers.wording.answers import Answer
from consumers.wording.figures import count, few, length, number, percent
from spikewatch.results.findings import Feed, Gap
from spikewatch.results.reading import Results


def certainty(run: Results) -> Answer:
    question, columns = "How sure are we?", run.columns
    spike, lower, upper = (columns[key][-1, 0] for key in ("spikes", "lower", "upper"))
    detected = columns["detected"][-1]
    more = f"Spikes that stand out from noise: {detected.sum():.0f} of {len(detected)}."
    if run.truth is not None and (known := ~np.isnan(run.truth)).any():
        held = (columns["lower"] <= run.truth) & (run.truth <= columns["upper"])
        more += f" {percent(held[known].mean())} of the intervals held the true spike."
    if not detected[0]:
        reason = f"The first spike is probably under {number(upper)}. {more}"
        return Answer(question, "warn", "No clear factor", reason)
    reason = f"The first spike's 95% interval, around {number(spike)}. {more}"
    return Answer(question, "plain", f"λ₁ is {number(lower)} to {number(upper)}", reason)


def trust(run: Results, feeds: Sequence[Feed], gaps: Sequence[Gap]) -> Answer:
    question = "Can the feeds be trusted?"
    feeds = [feed for feed in feeds if not feed.condition.finished] or feeds
    doubtful = [feed for feed in feeds if feed.in_doubt]
    details = [
        f"{state.capitalize()}: {few([feed.name for feed in feeds if feed.state == state])}."
        for state in sorted({feed.state for feed in feeds} - {"trading"}, reverse=True)
    ]
    if len(feeds) > 1:
        missed, doubted = sum(f.missed for f in feeds), sum(f.doubted for f in feeds)
        came = sum(feed.rounds for feed in feeds)
        details.append(f"{percent(came / max(came + missed, 1))} of the venues' reports came in.")
        details.append(
            f"{count(doubted, 'report') if doubted else 'None'} disagreed with the others."
        )
    else:
        details.append("No second venue checks it.")
    if gaps:
        lost = length(sum(gap.length for gap in gaps))
        details.append(f"{count(len(gaps), 'gap')} with the feeds closed or silent, {lost} in all.")
    if letters := run.folder.description.totals.get("dead_letters"):
        details.append(f"{count(letters, 'bad message')} set aside.")
    reason = " ".join(details)
    if doubtful:
        return Answer(question, "warn", f"{len(doubtful):,} of {len(feeds):,} in doubt", reason)
    if len(feeds) == 1:
        return Answer(question, "plain", f"One venue, {feeds[0].state}", reason)
    agree = "Both venues agree" if len(feeds) == 2 else f"All {len(feeds):,} venues agree"
    return Answer(question, "good", agree, reason)
