"""Log-log plots of a comparison."""

import math
import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath
from open_spiel_localomd.compare import _folder
from open_spiel_localomd.compare._results import (
    UNIFORM,
    Bounded,
    Point,
    curves,
    gaps,
    read_csv,
)

# Okabe and Ito's colour-blind safe palette, less its yellow. Markers differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>PX*"
_AXES = {"episodes": "Episodes", "seconds": "Training seconds"}
_COLUMNS = 3


def _title(game: str) -> str:
    return "\n".join(textwrap.wrap(game.replace(",", ", "), 44))


def plain_ticks(axis: Any) -> None:
    """Labels a logarithmic axis with numbers such as 0.02 and 10,000, once drawn."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high < 5 * low:  # It might hold no round number at all.
        axis.set_major_locator(ticker.MaxNLocator(nbins=4))
    elif high < 100 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        # Long labels would run into each other from side to side.
        most = 4 if axis.axis_name == "x" else 9
        axis.set_major_locator(ticker.LogLocator(numticks=most))
    axis.set_major_formatter("{x:,.10g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def _draw(panel: Any, curve: list[list[Point]], axis: str, scale: bool, n: int) -> Any:
    first = curve[0][0]
    if isinstance(first, Bounded) and first.solver == UNIFORM:
        return panel.axhline(
            np.median(gaps(curve[0], scale)), color="grey", linestyle=":"
        )
    x = [np.median([getattr(point, axis) for point in stop]) for stop in curve]
    spread = np.array([np.quantile(gaps(stop, scale), [0, 0.5, 1]) for stop in curve])
    low, middle, high = np.where(spread > 0, spread, np.nan).T  # 0 has no logarithm.
    colour = _COLOURS[n % len(_COLOURS)]
    panel.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
    style = {"marker": _MARKERS[n % len(_MARKERS)], "markersize": 4, "linewidth": 1.5}
    dashes = "-" if n < len(_COLOURS) else "--"
    return panel.plot(x, middle, dashes, color=colour, **style)[0]


def _figure(points: list[Point], solvers: list[str], axis: str, scale: bool) -> Any:
    from matplotlib.figure import Figure  # Here, so that workers need not import it.

    games = list(dict.fromkeys(point.game for point in points))
    columns = min(len(games), _COLUMNS)
    rows = math.ceil(len(games) / _COLUMNS)
    size = (max(4.2 * columns, 5.5), 3.5 * rows + 0.5)
    figure = Figure(figsize=size, layout="constrained")
    panels = {g: figure.add_subplot(rows, columns, i + 1) for i, g in enumerate(games)}
    lines = {}
    for (game, solver), curve in curves(points).items():
        lines[solver] = _draw(panels[game], curve, axis, scale, solvers.index(solver))
    for game, panel in panels.items():
        own = [point for point in points if point.game == game]
        label = "NashConv" if own[0].exact else "NashConv, upper bound"
        label = "NashConv, lower bound" if isinstance(own[0], Bounded) else label
        panel.set_ylabel(label + (" (rewards in [0, 1])" if scale else " (game units)"))
        panel.set(xlabel=_AXES[axis], xscale="log")
        plain_ticks(panel.xaxis)
        if any(point.nash_conv > 0 for point in own):
            panel.set_yscale("log")
            plain_ticks(panel.yaxis)
        else:
            panel.text(
                0.5,
                0.5,
                "No weakness was found"
                if isinstance(own[0], Bounded)
                else "NashConv is 0",
                ha="center",
                transform=panel.transAxes,
            )
        panel.set_title(_title(game), fontsize=10, parse_math=False)
        panel.grid(alpha=0.3)
    legend = figure.legend(
        list(lines.values()),
        ["x" * len(name) for name in lines],  # A legend would drop a name like "_a".
        loc="outside lower center",
        ncols=min(len(lines), 2 * columns + 1),
        frameon=False,
    )
    for text, name in zip(legend.get_texts(), lines, strict=True):
        text.set(text=name, parse_math=False)
    return figure


def plot(results: FilePath, scale: bool = False) -> list[Path]:
    """Draws a results.csv beside itself, and returns the files written.

    These are episodes.png and seconds.png, each also as PDF, with a panel for each
    game. A line is the median over seeds and its band their range. `scale` puts
    rewards in [0, 1]. See `run` for an example.
    """
    points = read_csv(results)
    if not points:
        raise ValueError(f"{results} has no results to draw: run a comparison first.")
    folder = files.expanded(results).parent
    with _folder.claimed(folder, _folder.PLOTS):
        return write_plots(folder, points, scale)


def write_plots(folder: Path, points: list[Point], scale: bool) -> list[Path]:
    solvers = list(dict.fromkeys(point.solver for point in points))
    written = []
    for axis in _AXES:
        shown = [point for point in points if getattr(point, axis) is not None]
        figure = _figure(shown, solvers, axis, scale) if shown else None
        for kind in ("png", "pdf"):
            path = folder / f"{axis}.{kind}"
            if figure is None:  # It would show some earlier comparison.
                _folder.remove(folder, path.name)
                continue
            with files.replacing(path) as file:
                metadata = {"Creator": _folder.SIGNATURE}
                figure.savefig(file, format=kind, dpi=130, metadata=metadata)
            written.append(path)
    return written
