"""HTML from Python values. Every string is escaped unless it is already `Html`."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from math import isfinite

from stream.runtime.times import DAY, HOUR, MINUTE, SECOND, format_time

UNKNOWN = "–"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


class Html(str):
    """Text that is safe to put into the page as it is."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, *children: str, **attributes: object) -> Html:
    """An element. Write `class` as `class_`, and `data-from` as `data_from`.

    >>> tag("td", "<script>", class_="name")
    '<td class="name">&lt;script&gt;</td>'
    """
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{written}>{join(children)}</{name}>")


def table(name: str, headings: Iterable[str], rows: Iterable[Iterable[str]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", text, scope="col") for text in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body, id=name), class_="scrolls")


def facts(named: Mapping[str, str]) -> Html:
    return tag("dl", *(join([tag("dt", name), tag("dd", text)]) for name, text in named.items()))


def number(value: float) -> str:
    """Three significant digits, or all of those before the point."""
    if not isfinite(value):
        return UNKNOWN
    return f"{value:,.0f}" if 99.95 <= abs(value) < 1e9 else f"{value:#.3g}" if value else "0"


def percent(share: float) -> str:
    """A share. Only none reads as 0%, and only all as 100%."""
    if not isfinite(share):
        return UNKNOWN
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def few(names: Sequence[str]) -> str:
    return ", ".join(names if len(names) <= 4 else [*names[:3], f"{len(names) - 3:,} more"])


def moment(time: int) -> str:
    return format_time(time).replace("T", " ").removesuffix("Z").removesuffix(":00")


def length(duration: int) -> str:
    """A duration in its two largest units, such as `2 h 15 min`."""
    parts = []
    for unit, size in (("d", DAY), ("h", HOUR), ("min", MINUTE), ("s", SECOND)):
        amount, duration = divmod(duration, size)
        parts += [f"{amount:,} {unit}"] if amount else []
    return " ".join(parts[:2])


def period(duration: int) -> str:
    """A duration as it follows "the next"."""
    return {HOUR: "hour", DAY: "day", 7 * DAY: "week"}.get(duration) or length(duration)


def spike_name(index: int) -> str:
    return f"λ{index + 1}".translate(_SUBSCRIPTS)
