"""A comparison's curves, drawn for print."""

import itertools
import logging
import math
import textwrap
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from open_spiel_localomd.compare._points import (
    NASH_CONVS,
    UNIFORM,
    Point,
    curves,
    values,
)

# Okabe and Ito's colour-blind safe palette, less its yellow. In greyscale the dashes
# and the markers still differ, since their numbers have no common factor.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_MARKERS = "os^DvxP<*>+"
_LABELS = {
    "episodes": "Episodes",
    "iterations": "Iterations",
    "nodes": "Histories touched",
    "seconds": "Training seconds",
    "nash_conv": "NashConv",
    "last_nash_conv": "Last iterate's NashConv",
}
_COLUMNS = 3
_FLOOR = 1e-9  # Of the payoffs' span. A lower NashConv would flatten the other curves.


class PrintableFigure(Figure):
    def savefig(self, *arguments: Any, **keywords: Any) -> None:
        """Matplotlib's default is Type 3 fonts, which conferences reject."""
        # Under absl it would print some hundred lines for each file.
        logging.getLogger("fontTools.subset").setLevel(logging.WARNING)
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **keywords)


def plain_ticks(axis: Any) -> None:
    """Labels a logarithmic axis with numbers such as 0.02 and 10,000, once drawn."""
    low, high = axis.get_view_interval()
    if high < 5 * low:  # It might hold no round number at all.
        axis.set_major_locator(ticker.MaxNLocator(nbins=4))
    elif high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        # Long labels would run into each other from side to side.
        most = 5 if high >= 1e8 or low <= 1e-5 else 4
        most = most if axis.axis_name == "x" else 9
        axis.set_major_locator(ticker.LogLocator(numticks=most))
    if low > 1e-5 and high < 1e8:
        axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _style(number: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 4.5,
        "markevery": 0.12,
        "linewidth": 1.3,
    }


def _draw(
    panel: Any, curve: list[list[Point]], x: str, y: str, scale: bool, number: int
) -> Any:
    first = curve[0][0]
    low, middle, high = np.transpose(
        [np.quantile(values(stop, y, scale), [0, 0.5, 1]) for stop in curve]
    )
    if first.method and first.solver == UNIFORM:
        return panel.axhline(middle[0], color="grey", linestyle=":", label=UNIFORM)
    places = [np.median(values(stop, x, scale)) for stop in curve]
    style = _style(number) | ({"markevery": 1} if len(places) < 8 else {})
    panel.fill_between(places, low, high, color=style["color"], alpha=0.15, linewidth=0)
    bottom = panel.get_ylim()[0]
    if panel.get_yscale() == "log" and middle.max() < bottom:  # It must not vanish.
        places, middle = places[:1], np.array([bottom])
        style |= {"clip_on": False, "markevery": 1}
    return panel.plot(places, middle, label=first.solver, **style)[0]


def _set_y_axis(panel: Any, points: list[Point], y: str, scale: bool) -> None:
    found = np.array(values(points, y, scale))
    if y not in NASH_CONVS:
        panel.set_ylabel(y)
        if len(found) and 0 < 100 * found.min() < found.max():
            panel.set_yscale("log")
        return
    first = points[0]
    bound = ", lower bound" if first.method else "" if first.exact else ", upper bound"
    units = "rewards in [0, 1]" if scale else "game units"
    panel.set_ylabel(f"{_LABELS[y]}{bound} ({units})")
    floor = _FLOOR * (1.0 if scale else first.utility_range)
    if found.max(initial=0) > 0:
        least = found[found > 0].min()
        if found.max() > floor:
            least = max(least if first.method else found.min(), floor)
        room = max(found.max() / least, 2) ** 0.04
        panel.set(yscale="log", ylim=(least / room, found.max() * room))
    else:
        note = "No weakness was found" if first.method else "NashConv is 0"
        panel.text(0.5, 0.5, note, ha="center", transform=panel.transAxes)


def _caption(points: list[Point]) -> str:
    seeds = len({point.seed for point in points})
    if seeds == 1:
        return "Each line is one run."
    return f"Lines are medians over {seeds} seeds, and bands span their range."


def figure(
    points: list[Point], solvers: list[str], x: str, y: str, scale: bool, is_math: bool
) -> Figure:
    """A solver's place among all the `solvers` decides its style."""
    games = list(dict.fromkeys(point.game for point in points))
    columns = min(len(games), _COLUMNS)
    rows = math.ceil(len(games) / _COLUMNS)
    width = max(4.2 * columns, 5.5)
    shown = {point.solver for point in points}
    across = int(width / (0.9 + 0.075 * max(map(len, shown))))
    across = max(min(across, len(shown)), 1)
    height = 3.5 * rows + 0.4 + 0.22 * math.ceil(len(shown) / across)
    drawing = PrintableFigure(figsize=(width, height), layout="constrained")
    lines = {}
    for place, game in enumerate(games, start=1):
        panel = drawing.add_subplot(rows, columns, place, xscale="log")
        own = [point for point in points if point.game == game]
        _set_y_axis(panel, own, y, scale)
        for (_, solver), curve in curves(own).items():
            lines[solver] = _draw(panel, curve, x, y, scale, solvers.index(solver))
        title = game if is_math else textwrap.fill(game.replace(",", ", "), 44)
        panel.set_title(title, fontsize=10)
        panel.set_xlabel(_LABELS[x])
        panel.grid(alpha=0.3)
        for axis in panel.xaxis, panel.yaxis:
            if axis.get_scale() == "log":
                plain_ticks(axis)
    legend = drawing.legend(
        list(lines.values()),
        ["x"] * len(lines),  # A legend would drop a name like "_a".
        loc="outside lower center",
        ncols=across,
        frameon=False,
        handlelength=3.5,
        title=_caption(points),
    )
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set_text(name)
    labels = ((panel.title, panel.yaxis.label) for panel in drawing.axes)
    for text in itertools.chain(legend.get_texts(), *labels):
        text.set_parse_math(is_math)
    return drawing
