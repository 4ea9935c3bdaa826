"""A figure for each metric, made to be read in print: each curve has its own marker as well as its colour."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from softbit import notice
from softbit.studies.report.text import number, point_text, printable
from softbit.studies.spec.sweep import Label, x_axis
from softbit.studies.store.estimates import Estimates
from softbit.studies.store.manifest import MetricRecord
from softbit.studies.store.statistics import Estimate

# The first seven are Okabe and Ito's, which readers with any common colour blindness can tell apart.
_COLOURS = "#0072b2 #d55e00 #009e73 #cc79a7 #e69f00 #56b4e9 #3b3b3b #7b52ab #8c6d31 #97a800 #b2182b".split()
_MARKERS = "osD^vPX<>ph*"
_DPI = 220
WIDEST_SINGLE_PANEL = 7.7 * _DPI
"""In pixels, with the longest names in its legend."""

_FAINT = "#b9bec6"
_MOST_PANELS = 24
_MOST_LEGEND = 24
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.edgecolor": "#555b63",
    "axes.linewidth": 0.7,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "figure.constrained_layout.wspace": 0.06,
    "grid.color": "#e4e7eb",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "xtick.color": "#555b63",
    "ytick.color": "#555b63",
    "xtick.labelcolor": "#222",
    "ytick.labelcolor": "#222",
    "text.parse_math": False,  # a name may hold a dollar sign
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "ps.fonttype": 42,  # Matplotlib 3.11 reads this for PDF too, and else embeds the font again for signs past Latin-1
}


@dataclass
class _Curve:
    name: str
    style: dict[str, Any]
    faint: bool = False
    values: list[tuple[dict[str, Label], Estimate]] = field(default_factory=list)

    def is_level(self, others: list[str]) -> bool:
        """Whether it has just one value in each panel."""
        panels = [tuple(at.get(key) for key in others) for at, _ in self.values]
        return len(set(zip(panels, (estimate for _, estimate in self.values), strict=True))) == len(set(panels))

    def within(self, panel: dict[str, Label]) -> list[tuple[dict[str, Label], Estimate]]:
        return [pair for pair in self.values if all(pair[0].get(key, v) == v for key, v in panel.items())]


def colours(results: Estimates) -> dict[str, str]:
    return {name: _COLOURS[i % len(_COLOURS)] for i, name in enumerate(results.curves)}


def figure(results: Estimates, metric: str) -> Figure:
    manifest, points = results.manifest, results.points
    x = x_axis(manifest.swept, manifest.points)
    curves = _curves(results, metric)
    others = [key for key in manifest.swept if key != x and len({point[key] for point in points}) > 1]
    if all(curve.is_level(others) for curve in curves):  # level lines would only hide one another
        x = None
    panels = [dict(pairs) for pairs in dict.fromkeys(tuple((k, point[k]) for k in others) for point in points)]
    if len(panels) > _MOST_PANELS:
        notice(f"The figures show the first {_MOST_PANELS} of {len(panels):,} panels. results.csv has all values.")
        del panels[_MOST_PANELS:]
    seen = [estimate.value for curve in curves for _, estimate in curve.values]
    logarithmic = manifest.metrics[metric].statistic != "mean" and any(0 < value < 0.1 for value in seen)
    named = [curve for curve in curves if not curve.faint]
    columns = len(panels) if len(panels) <= 3 else 2 if len(panels) == 4 else 3
    rows = -(-len(panels) // columns)
    width, height = (4.5, 3.5) if len(panels) == 1 else (3.1, 2.7)
    if x is None:
        height = max(0.9 + 0.33 * len(named), 2.0)
    with _styled():
        beside = 0.6 + 0.07 * max([14, *(len(curve.name) for curve in named)])
        drawn = Figure((columns * width + beside, rows * height), layout="constrained")
        FigureCanvasAgg(drawn)
        grid = drawn.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
        label = printable(manifest.metrics[metric].label)
        for index, (axes, panel) in enumerate(zip(grid, panels, strict=False)):
            axes.set_title(_short(point_text(panel), 48))
            lowest = index + columns >= len(panels)
            axes.tick_params(labelbottom=lowest)
            if x:
                _lines(axes, curves, panel, x, logarithmic)
                axes.set(xlabel=printable(manifest.titles.get(x, x)) * lowest, ylabel=label * (index % columns == 0))
            else:
                _dots(axes, named, panel, manifest.metrics[metric], logarithmic)
                axes.set_xlabel(label * lowest)
        for axes in grid[len(panels) :]:
            axes.remove()
        if x:
            _scale_x(grid[0], sorted({float(at[x]) for curve in curves for at, _ in curve.values}))
            _legend(drawn, curves, logarithmic and min(seen) <= 0)
        elif min(seen, default=0) > 0 and not any(e.width for curve in curves for _, e in curve.values):
            grid[0].set_xlim(0, max(seen) * 1.1)  # exact figures, such as rates: a close-up would make much of nothing
        if logarithmic:
            _scale_rates(grid[0], "y" if x else "x", [value for value in seen if value > 0])
    return drawn


def saved(drawn: Figure, *kinds: str) -> list[bytes]:
    """Return a figure's files, such as "png" and "pdf". They hold no date, so equal results give equal files."""
    files = []
    with _styled():
        drawn.get_layout_engine().execute(drawn)  # type: ignore[union-attr]
        drawn.set_layout_engine(None)  # once is enough, and it is half the time of saving
        for kind in kinds:
            file = io.BytesIO()
            drawn.savefig(file, format=kind, dpi=_DPI, metadata={"CreationDate": None} if kind == "pdf" else None)
            files.append(file.getvalue())
    return files


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        yield


def _short(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _curves(results: Estimates, metric: str) -> list[_Curve]:
    curves, points, colour = [], results.points, colours(results)
    for name in (*(chain for chain in results.manifest.chains if chain not in colour), *results.curves):
        cells = [(at, cell) for point, at in enumerate(points) if (cell := results.cell(name, metric, point))]
        oracle = any(cell.oracle for _, cell in cells)
        style: dict[str, Any] = {"color": _FAINT, "linewidth": 0.7}
        if name in colour:
            marker = _MARKERS[results.curves.index(name) % len(_MARKERS)]
            style = {"color": colour[name], "marker": marker, "markersize": 4.2, "linewidth": 1.4}
            style |= {"linestyle": "--", "markerfacecolor": "white"} if oracle else {}
        title = _short(printable(name), 26) + " (oracle)" * oracle
        curves.append(_Curve(title, style, name not in colour, [(at, cell.estimate) for at, cell in cells]))
    own: dict[str, _Curve] = {}
    for point in (point for point in results.overlays if point.metric == metric):
        if point.curve not in own:
            shade = "#000000" if not own else _COLOURS[(len(colour) + len(own) - 1) % len(_COLOURS)]
            style = {
                "color": shade,
                "marker": "*x+1"[len(own) % 4],
                "markersize": 6,
                "linewidth": 1.2,
                "linestyle": ":",
            }
            own[point.curve] = _Curve(_short(printable(point.curve), 26) + " (overlay)", style)
        low, high = (point.value if end is None else end for end in (point.low, point.high))
        own[point.curve].values.append((point.at, Estimate(point.value, low, high)))
    return [curve for curve in (*curves, *own.values()) if curve.values]


def _lines(axes: Axes, curves: list[_Curve], panel: dict[str, Label], x: str, logarithmic: bool) -> None:
    for curve in curves:
        if not (rows := sorted((float(at[x]), *estimate) for at, estimate in curve.within(panel))):
            continue
        at, value, low, high = np.array(rows).T
        if logarithmic:
            value = np.where(value > 0, value, np.nan)
        if curve.faint:  # an artist sets no limits, so the cliffs of an envelope's members do not squash the rest
            axes.add_artist(Line2D(at, value, zorder=2, **curve.style))
            continue
        axes.plot(at, value, markevery=max(len(at) // 25, 1), zorder=3, **curve.style)
        if (bounded := np.isfinite(value + high) & (high > low)).any():
            at, low, high, colour = at[bounded], low[bounded], high[bounded], curve.style["color"]
            axes.vlines(at, low, high, color=colour, linewidth=0.9, zorder=2.5)
            if len(at) <= 50:
                axes.plot([*at, *at], [*low, *high], "_", color=colour, markersize=5, markeredgewidth=0.9, zorder=2.5)


def _dots(axes: Axes, curves: list[_Curve], panel: dict[str, Label], metric: MetricRecord, logarithmic: bool) -> None:
    """Without a number to put on the x axis, each curve is one row."""
    for row, curve in enumerate(curves):
        for _, (value, low, high) in curve.within(panel)[:1]:
            if logarithmic and value <= 0:
                axes.text(0.01, row, "no errors", transform=axes.get_yaxis_transform(), va="center", color="#555b63")
                continue
            axes.plot([value], [row], **curve.style)[0].set(linestyle="", markersize=6)
            text = number(value, metric)
            axes.annotate(text, (value, row), (0, 5), textcoords="offset points", ha="center", fontsize=7.5)
            if math.isfinite(high) and high > low:
                axes.plot([low, high], [row, row], "|-", color=curve.style["color"], linewidth=1.1, zorder=1.9)
    axes.set_yticks(range(len(curves)), [curve.name for curve in curves])
    axes.set(ylim=(max(len(curves), 1) - 0.5, -0.7), xmargin=0.1)


def _scale_x(axes: Axes, values: list[float]) -> None:
    """Use a logarithmic axis where that spreads the points more evenly. A zero stands one step to the left."""
    positive = [value for value in values if value > 0]
    if values[0] >= 0 and len(positive) > 2 and positive[-1] >= 20 * positive[0]:
        gaps, ratios = np.diff(positive), np.diff(np.log(positive))
        if ratios.max() / ratios.sum() < gaps.max() / gaps.sum():
            if values[0] > 0:
                axes.set_xscale("log")
            else:
                axes.set_xscale("symlog", linthresh=positive[0], linscale=0.7)
            scale = axes.xaxis.get_transform()
            first, last = scale.transform(np.array([values[0], values[-1]]))
            axes.set_xlim(
                *scale.inverted().transform(np.array([first, last]) + np.array([-1, 1]) * (last - first) / 25)
            )
            powers = range(math.ceil(math.log10(positive[0]) - 1e-9), math.floor(math.log10(positive[-1]) + 1e-9) + 1)
            roomy = len(values) <= 7 and ratios.min() > ratios.sum() / 9
            ticks = values if roomy else [0] * (values[0] == 0) + [10.0**power for power in powers]
            axes.xaxis.set_major_locator(ticker.FixedLocator(ticks, nbins=9))
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}" if not 0 < value < 1e-4 else _power(value))
            axes.xaxis.set_minor_locator(ticker.NullLocator())
            return
    if all(value.is_integer() for value in values):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _scale_rates(axes: Axes, which: str, values: list[float]) -> None:
    """Show whole decades, chosen by the values: the wide interval of a single error would dwarf the curves."""
    low, high = math.floor(math.log10(min(values) / 1.3)), math.ceil(math.log10(max(values) * 1.1))
    axes.set(**{f"{which}scale": "log", f"{which}lim": (10.0**low, min(10.0**high, 1.3))})
    axis = axes.yaxis if which == "y" else axes.xaxis
    axis.set_major_formatter(lambda value, _: _power(value))
    axis.set_minor_formatter(ticker.NullFormatter())
    for panel in axes.figure.axes:
        panel.grid(which="minor", axis=which, color="#f1f3f5", linewidth=0.5)  # type: ignore[arg-type]


def _power(value: float) -> str:
    digits, exponent = f"{value:.1e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return "1" if value == 1 else f"10{raised}" if digits == "1.0" else f"{float(digits):g}·10{raised}"


def _legend(drawn: Figure, curves: list[_Curve], hides_zeros: bool) -> None:
    named = [curve for curve in curves if not curve.faint]
    entries = [(Line2D([], [], **curve.style), curve.name) for curve in named[:_MOST_LEGEND]]
    notes = [f"and {len(named) - _MOST_LEGEND} more"] * (len(named) > _MOST_LEGEND)
    if len(named) < len(curves):
        entries.append((Line2D([], [], color=_FAINT, linewidth=0.7), "envelope\nmembers"))
    entries += [(Line2D([], [], linestyle=""), note) for note in notes + ["zeros are\nnot drawn"] * hides_zeros]
    # The space keeps Matplotlib from dropping a name that begins with an underscore.
    labels = [f" {name}" if name.startswith("_") else name for _, name in entries]
    spacing = 0.6 if len(entries) < 15 else 0.1
    drawn.legend([line for line, _ in entries], labels, loc="outside right upper", labelspacing=spacing)
