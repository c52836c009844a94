"""Tables in which no heading says close. Each column is an asset, unless there is reason to doubt.

Then the numbers suggest a column, which the user is asked to confirm.
"""

import re
from collections import Counter

import numpy as np

from producers.files.parse import likeness
from producers.files.parse.guess_rows import Clues, moments

UNKNOWN = "HEADING"
"""Stands in a suggestion for what only the user knows."""


def unnamed_closes(clues: Clues, doubts: list[str]) -> str:
    head, symbol, numeric = clues.head, clues.symbol, clues.numeric
    unknown = [i for i in numeric if clues.fields[i] in ("", "symbol", "series")]
    # A column of whole numbers headed CODE or COIN may be the prices of a share.
    is_long = symbol is not None and (
        head.has_text(symbol) or clues.repeats or len(set(head.cells[symbol])) < 2
    )
    if symbol is not None and is_long:
        sizes = [i for i in numeric if clues.fields[i] in ("volume", "turnover")]
        has_several = len({*head.cells[symbol], *head.later[symbol]}) > 1
        if len(unknown) == 1 == len(numeric) - len(sizes) and has_several and head.entry.named:
            return head.reference(unknown[0])
        doubts.append("it has symbols but no column named close or price, or return")
    elif clues.values != "levels" and numeric and (doubt := _why_not_assets(clues, unknown)):
        doubts.append(doubt)
    else:
        return "*"
    return _likeliest(clues, unknown) if unknown else UNKNOWN


def _why_not_assets(clues: Clues, unknown: list[int]) -> str | None:
    head, numeric = clues.head, clues.numeric
    rows = zip(*(head.levels[i] for i in numeric), strict=True)
    if sum(1 < len(set(row)) <= len(row) / 2 for row in rows) >= 2:
        return "each asset has several fields, and none is known to be its close"
    # LOW and OPEN are shares too, so most of the headings have to be fields.
    fields = {clues.fields[i] for i in numeric} & {"open", "high", "low", "volume"}
    has_volume = any(clues.fields[i] == "volume" and len(head.labels[i]) > 5 for i in numeric)
    if (len(fields) > 1 and 2 * len(unknown) < len(numeric)) or (has_volume and len(numeric) < 9):
        return "it has the fields of a bar but no column named close"
    seen, count = _judge(clues, likeness.ENOUGH_ROWS), min(len(numeric), likeness.MOST_COLUMNS)
    if 3 * len(seen.tied) >= count and len(seen.tied) >= min(3, count - len(seen.odd)) > 0:
        names = ", ".join(map(head.called, seen.tied[:4]))
        return f"{names} move together as the prices of one bar do"
    if 7 * len(seen.odd) >= count and seen.likely:
        kind = "prices" if clues.values == "prices" else "returns"
        return f"{head.called(seen.odd[0])} looks like another field beside the {kind}"
    return None


def _judge(clues: Clues, least_rows: int) -> likeness.Likeness:
    """Judge the rows of one symbol, oldest first."""
    head, columns = clues.head, clues.numeric[: likeness.MOST_COLUMNS]
    table = likeness.numbers(head, columns)
    times = moments(head.cells[clues.times[0][0]])
    if len(times) == len(table):
        rows = np.arange(len(times))[:: -1 if times[0] > times[-1] else 1]
        rows = rows[np.argsort(np.take(times, rows), kind="stable")]
        if clues.symbol is not None:
            symbols = head.cells[clues.symbol]
            commonest = Counter(symbols).most_common(1)[0][0]
            rows = rows[[symbols[row] == commonest for row in rows]]
        table = table[rows]
    return likeness.judge(table, columns, clues.values, least_rows)


def _likeliest(clues: Clues, unknown: list[int]) -> str:
    head, seen = clues.head, _judge(clues, 3)
    likely = [i for i in seen.likely if i in unknown] or unknown
    best = likely[-1] if seen.tied else likely[0]  # a close comes after its open
    if clues.symbol is None:
        # Each asset's field may be one of its headings, or a word at either end of its heading.
        words = re.findall(r"[^\W_]+", head.labels[best])
        names = head.levels[best] if len(head.levels[best]) > 1 else words[-1:] + words[:1]
        shares = {
            name: len(columns & {*likely}) / len(columns)
            for name in names
            if len(columns := {*head.matches(name)} & {*clues.numeric[: likeness.MOST_COLUMNS]}) > 1
        }
        if shares and max(shares.values()) > 0.5:
            return max(shares, key=lambda name: (shares[name], name == head.headings[best]))
        if seen.odd and not seen.tied:
            return "+".join(head.reference(i) for i in unknown if i not in seen.odd)
    return head.reference(best)
