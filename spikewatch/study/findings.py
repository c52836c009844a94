"""What a study found: tables and figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from math import isnan

import numpy as np

from stream.arrays import Floats

Cell = str | float | None


@dataclass(frozen=True, slots=True)
class Table:
    """`columns` maps each heading to the format of the numbers under it."""

    name: str
    title: str
    columns: Mapping[str, str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""

    def records(self) -> list[dict[str, Cell]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def markdown(self) -> Iterator[str]:
        """Padded, so that it reads well on a terminal too."""
        forms = list(self.columns.values())
        cells = [list(self.columns), *(list(map(_shown, row, forms)) for row in self.rows)]
        widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
        rule = [":".rjust(w, "-") if f else "-" * w for f, w in zip(forms, widths, strict=True)]
        yield from (f"## {self.title}", "")
        for row in (cells[0], rule, *cells[1:]):
            parts = zip(row, forms, widths, strict=True)
            yield "| " + " | ".join(c.rjust(w) if f else c.ljust(w) for c, f, w in parts) + " |"
        yield from ("", self.note, "") if self.note else ("",)


@dataclass(frozen=True, slots=True, eq=False)
class Panel:
    """Lines over one axis, by label. `bands` gives some of them a lower and an upper edge."""

    x_label: str
    y_label: str
    x: Sequence[float]
    lines: Mapping[str, Floats]
    bands: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    log: str = ""
    """The logarithmic axes: "x", "y" or both."""


@dataclass(frozen=True, slots=True)
class Figure:
    name: str
    title: str
    panels: Sequence[Panel]


@dataclass(frozen=True, slots=True)
class Findings:
    about: str
    tables: Sequence[Table]
    figures: Sequence[Figure]

    def text(self) -> str:
        return "\n".join([self.about, "", *(line for t in self.tables for line in t.markdown())])


def spread(samples: Floats) -> Floats:
    """The standard deviation across replications, which are the first axis. 0 for only one."""
    return np.asarray(samples.std(axis=0, ddof=min(len(samples) - 1, 1)))


def _shown(cell: Cell, form: str) -> str:
    if isinstance(cell, str):
        return cell
    return "-" if cell is None or isnan(cell) else format(cell, form)
