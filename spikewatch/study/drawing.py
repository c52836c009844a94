"""Drawing a study's figures."""

from pathlib import Path

from matplotlib import figure as canvas
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter

from spikewatch.study.findings import Figure, Panel

_ACROSS = 3
_FEW_POINTS = 12

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = {
    "CEN": "#d55e00",
    "ADA": "#0072b2",
    "paper": "#0072b2",
    "UNI": "#e69f00",
    "inverse-variance": "#cc79a7",
    "robust": "#009e73",
}


def draw(figure: Figure, path: Path) -> None:
    across = min(len(figure.panels), _ACROSS)
    down = -(-len(figure.panels) // across)
    drawing = canvas.Figure((max(4 * across, 9), 3.1 * down + 0.6), layout="constrained")
    legend: dict[str, Artist] = {}
    for place, panel in enumerate(figure.panels, 1):
        axes = drawing.add_subplot(down, across, place)
        _plot(axes, panel)
        legend |= {str(line.get_label()): line for line in axes.lines}
    drawing.suptitle(figure.title)
    drawing.legend(legend.values(), legend, loc="outside lower center", ncols=6, frameon=False)
    drawing.savefig(path, dpi=100)


def _plot(axes: Axes, panel: Panel) -> None:
    marker = "o" if len(panel.x) <= _FEW_POINTS else ""
    for label, values in panel.lines.items():
        # A line without a colour of its own is a reference: the truth, or a bound.
        colour, dashes = (_COLOURS[label], "-") if label in _COLOURS else ("#333333", "--")
        axes.plot(panel.x, values, dashes, color=colour, label=label, marker=marker, ms=3, lw=1.2)
        if label in panel.bands:
            axes.fill_between(panel.x, *panel.bands[label], color=colour, alpha=0.15, lw=0)
    for name in panel.log:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.2)
