"""The answers at the head of the report: sell-offs, stress, how sure, and how good the feeds."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from spikewatch.episodes import CALM_BETWEEN
from spikewatch.report.findings import Episode, Feed
from spikewatch.report.markup import count, few, length, moment, number, percent
from spikewatch.report.reading import Run


class Verdict(NamedTuple):
    question: str
    tone: Literal["good", "warn", "bad", "plain"]
    answer: str
    details: list[str]


def selloff(run: Run) -> Verdict:
    question = "Is the market selling off?"
    if run.selloffs is None:
        return Verdict(question, "plain", "Not recorded", ["Repeat the run to find its sell-offs."])
    if not run.selloffs:
        return Verdict(question, "good", "No sell-offs", ["None opened in this run."])
    last, deepest = run.selloffs[-1], max(run.selloffs, key=lambda one: one.fall)
    alone = last.ended is None or len(run.selloffs) == 1
    shown, which = (last, "It") if alone else (deepest, "The deepest")
    details = [f"{which} opened at {moment(shown.opened)}: {shown.extent()}."]
    if shown.worst:
        details.append(f"Fell most: {shown.fallers(3)}.")
    if last.ended is not None:
        return Verdict(
            question, "good", f"No, after {count(len(run.selloffs), 'sell-off')}", details
        )
    return Verdict(
        question, "bad" if last.level == "critical" else "warn", f"Yes: {last.level}", details
    )


def market(run: Run, episodes: Sequence[Episode]) -> Verdict:
    question, stress = "Is the market stressed?", run.columns["stress"][-1]
    if np.isnan(stress):
        return Verdict(question, "plain", "Not known yet", ["Stress needs more rounds first."])
    details = [f"Stress ends at {number(stress)}×; the alarm is above {run.saved.threshold:g}×."]
    if not episodes:
        highest = f"the highest stress was {number(np.nanmax(run.columns['stress']))}×"
        return Verdict(question, "good", "Calm", [*details, f"No alarm in this run: {highest}."])
    worst = max(episodes, key=lambda episode: episode.stress)
    details.append(f"The worst was {number(worst.stress)}×, at {moment(worst.peak)}.")
    if run.columns["alarm"][-1] == 1:
        return Verdict(question, "bad", "Stressed", details)
    if run.times[-1] - episodes[-1].end < CALM_BETWEEN:
        return Verdict(question, "warn", f"Alarm at {moment(episodes[-1].end)[11:]}", details)
    return Verdict(question, "good", f"Calm, after {count(len(episodes), 'episode')}", details)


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
        details.append(f"{count(len(gaps), 'gap')} with no rows, {lost} in all.")
    if letters := run.saved.description.get("totals", {}).get("dead_letters"):
        details.append(f"{count(letters, 'bad message')} set aside.")
    if troubled := len({*silent, *diverging}):
        return Verdict(question, "warn", f"{troubled:,} of {len(feeds):,} in doubt", details)
    if len(feeds) == 1:
        return Verdict(question, "plain", "One venue, reporting", details)
    answer = "Both venues agree" if len(feeds) == 2 else f"All {len(feeds):,} venues agree"
    return Verdict(question, "good", answer, details)
