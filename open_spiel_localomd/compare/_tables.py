"""The end of each curve, as a table for a terminal."""

import math
import statistics
from collections.abc import Sequence

from open_spiel_localomd.compare._points import Pairing, Point, curves, values


def as_text(points: list[Point], all_matches: Sequence[Pairing], scale: bool) -> str:
    heading = ["solver", "seeds", "rate", "iterations", "episodes"]
    heading += ["set-up", "training", "NashConv", "range"]
    tables: dict[str, list[list[str]]] = {}
    for (game, solver), curve in curves(points).items():
        last = curve[-1]
        gaps = values(last, "nash_conv", scale)
        rate = last[0].learning_rate
        episodes = last[0].episodes
        tables.setdefault(game, [heading]).append(
            [
                solver,
                str(len(last)),
                "-" if rate is None else f"{rate:.3g}",
                f"{statistics.median_low(p.iterations for p in last):,}",
                "-" if episodes is None else f"{episodes:,}",
                f"{statistics.median(p.setup_seconds for p in last):.2f} s",
                f"{statistics.median(p.seconds for p in last):.2f} s",
                _median(last, scale),
                f"{min(gaps):.3g} to {max(gaps):.3g}",
            ]
        )
    note = " (rewards scaled to [0, 1])" if scale else ""
    parts = []
    for game, rows in tables.items():
        parts.append(f"{game}{note}\n{_aligned(rows)}")
        matches = [each for each in all_matches if each.game == game]
        if matches:
            span = next(p.utility_range for p in points if p.game == game)
            grid = _aligned(_grid(matches, span if scale else 1.0))
            parts.append(f"The return of each row against each column\n{grid}")
    return "\n\n".join(parts)


def _median(points: Sequence[Point], scale: bool) -> str:
    middle = f"{statistics.median(values(points, 'nash_conv', scale)):.3g}"
    if not points[0].method:
        return middle if points[0].exact else f"<= {middle}"
    margin = max(point.margin or 0.0 for point in points)
    return f">= {middle} ± {margin / (points[0].utility_range if scale else 1.0):.2g}"


def _grid(matches: Sequence[Pairing], unit: float) -> list[list[str]]:
    """Means over the seeds. A margin is that of the sampling, for these policies."""

    def cell(solver: str, opponent: str) -> str:
        own = [m for m in matches if (m.solver, m.opponent) == (solver, opponent)]
        if not own:
            return "-"
        mean = sum(m.mean for m in own)
        margin = math.hypot(*(m.margin for m in own))
        return f"{mean / len(own) / unit:+.3g} ± {margin / len(own) / unit:.2g}"

    names = list(dict.fromkeys(match.solver for match in matches))
    return [["", *names], *([a, *(cell(a, b) for b in names)] for a in names)]


def _aligned(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join(
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)])
        for name, *cells in rows
    )
