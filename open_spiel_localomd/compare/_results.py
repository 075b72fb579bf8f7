"""The results of a comparison, as records, a table and a CSV file."""

import contextlib
import csv
import dataclasses
import io
import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath
from open_spiel_localomd._storage.text import text_of

UNIFORM = "uniform"  # The name under which a huge game's results have uniform play.

# How spreadsheets and data-frame libraries write an empty cell and a truth value.
_MISSING = ("", "na", "nan", "n/a", "<na>", "none", "null")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}


class Point(NamedTuple):
    """One evaluation of one run: a row of results.csv."""

    game: str
    solver: str
    seed: int
    learning_rate: float | None
    iterations: int
    episodes: int | None  #: None for a solver that plays none.
    seconds: float  #: Training alone: no set-up, compiling or evaluation.
    setup_seconds: float
    nash_conv: float  #: In game units.
    exact: (
        bool  #: False for a `Bounded`, and for an upper bound under imperfect recall.
    )
    utility_range: float  #: Divide NashConv by it for rewards in [0, 1].


class Bounded(Point):
    """A point whose `nash_conv` is the lower bound that `exploit` has found."""

    margin = 0.0  #: Of the 95% interval.
    method = "table"


def point_of(
    *fields: Any, margin: Any = None, method: Any = None, **named: Any
) -> Point:
    if not method:
        return Point(*fields, **named)
    point = Bounded(*fields, **named)
    point.margin = margin or 0.0
    point.method = method
    return point


class Pairing(NamedTuple):
    """One match of two final policies: a row of head_to_head.csv."""

    game: str
    seed: int
    solver: str
    opponent: str  #: It holds every other seat.
    mean: float  #: The solver's return in game units, over all seats equally.
    margin: float  #: Of the 95% interval.


def curves(points: Iterable[Point]) -> dict[tuple[str, str], list[list[Point]]]:
    """For each game and solver, the seeds' points at each evaluation in turn.

    They are matched from the last, since a solver's iterations may vary by seed.
    """
    groups: dict[tuple[str, str], dict[int, list[Point]]] = {}
    for point in points:
        seeds = groups.setdefault((point.game, point.solver), {})
        seeds.setdefault(point.seed, []).append(point)
    result = {}
    for name, seeds in groups.items():
        runs = (sorted(run, key=lambda p: -p.iterations) for run in seeds.values())
        result[name] = [[p for p in at if p] for at in itertools.zip_longest(*runs)][
            ::-1
        ]
    return result


def gaps(points: Sequence[Point], scale: bool) -> list[float]:
    return [p.nash_conv / (p.utility_range if scale else 1.0) for p in points]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """What `compare.run` returns."""

    points: list[Point]
    failures: list[str]  #: A message for each run that failed.
    matches: Sequence[Pairing] = ()  #: On the games whose tree does not fit.
    reused: int = 0  #: How many runs were kept from an earlier call.

    def table(self, scale: bool = False) -> str:
        """The end of each curve: medians over seeds, and NashConv's range.

        A game whose tree does not fit has lower bounds, and then its matches.
        """
        heading = ["solver", "seeds", "rate", "episodes", "set-up", "training"]
        heading += ["NashConv", "range"]
        tables: dict[str, list[list[str]]] = {}
        for (game, solver), curve in curves(self.points).items():
            last = curve[-1]
            values = gaps(curve[-1], scale)
            rate = last[0].learning_rate
            episodes = last[0].episodes
            tables.setdefault(game, [heading]).append(
                [
                    solver,
                    str(len(last)),
                    "-" if rate is None else f"{rate:.3g}",
                    "-" if episodes is None else f"{episodes:,}",
                    f"{statistics.median(p.setup_seconds for p in last):.2f} s",
                    f"{statistics.median(p.seconds for p in last):.2f} s",
                    _figure(last, scale),
                    f"{min(values):.3g} to {max(values):.3g}",
                ]
            )
        note = " (rewards scaled to [0, 1])" if scale else ""
        parts = []
        for game, rows in tables.items():
            parts.append(f"{game}{note}\n{_aligned(rows)}")
            matches = [each for each in self.matches if each.game == game]
            if matches:
                span = next(p.utility_range for p in self.points if p.game == game)
                grid = _aligned(_grid(matches, span if scale else 1.0))
                parts.append(f"The return of each row against each column\n{grid}")
        return "\n\n".join(parts)


def _figure(points: Sequence[Point], scale: bool) -> str:
    middle = f"{statistics.median(gaps(points, scale)):.3g}"
    if not isinstance(points[0], Bounded):
        return middle if points[0].exact else f"<= {middle}"
    margin = max(getattr(point, "margin", 0.0) for point in points)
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


def _write_rows(path: FilePath, heading: Sequence[str], rows: Iterable[Any]) -> None:
    with files.replacing(path, "utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(heading)
        for row in rows:
            writer.writerow(files.to_cell(c) if isinstance(c, str) else c for c in row)


def write_csv(path: FilePath, points: Sequence[Point]) -> None:
    """Only results with a lower bound among them have the last two columns."""
    has_bounds = any(isinstance(point, Bounded) for point in points)
    more = ["margin", "method"] if has_bounds else []
    rows = (
        [*point, *(getattr(point, name, None) for name in more)] for point in points
    )
    _write_rows(path, [*Point._fields, *more], rows)


def write_matches(path: FilePath, matches: Sequence[Pairing]) -> None:
    _write_rows(path, Pairing._fields, matches)


def read_csv(path: FilePath) -> list[Point]:
    """Reads results.csv, also after a spreadsheet has saved it again."""
    text = text_of(files.expanded(path).read_bytes())
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)

    def real(cell: str) -> float:  # Semicolons go with a decimal comma.
        return float(cell.replace(",", ".") if delimiter == ";" else cell)

    def whole(cell: str) -> int:  # A data frame writes 1000.0 in a column with gaps.
        with contextlib.suppress(ValueError):
            return int(cell)
        if not real(cell).is_integer():
            raise ValueError(cell)
        return int(real(cell))

    def optional(read: Callable[[str], Any]) -> Callable[[str], Any]:
        return lambda cell: None if cell.strip().lower() in _MISSING else read(cell)

    def truth(cell: str) -> bool:
        return _TRUTHS[cell.strip().lower()]

    columns: dict[str, Callable[[str], Any]] = {
        "game": files.from_cell,
        "solver": files.from_cell,
        "seed": whole,
        "learning_rate": optional(real),
        "iterations": whole,
        "episodes": optional(whole),
        "seconds": real,
        "setup_seconds": real,
        "nash_conv": real,
        "exact": truth,
        "utility_range": real,
        "margin": optional(real),
        "method": optional(str.strip),
    }
    table = csv.DictReader(
        io.StringIO(text, newline=""), delimiter=delimiter, restval=""
    )
    heading = next((row for row in table.reader if "".join(row).strip()), [])
    table.fieldnames = ["_".join(name.lower().split()) for name in heading]
    missing = [name for name in Point._fields if name not in table.fieldnames]
    if missing:
        raise ValueError(f"{path} has no column {missing[0]!r}: use a results.csv.")
    points = []
    for row in table:
        if not any(row[name].strip() for name in table.fieldnames):
            continue
        cells = {}
        for name, read in columns.items():
            try:
                cells[name] = read(row.get(name, ""))
            except (ValueError, KeyError):
                raise ValueError(
                    f"{path}, line {table.line_num}: {row[name]!r} is no value for "
                    f"{name}. Correct it, or run the comparison again to rewrite it."
                ) from None
        points.append(point_of(**cells))
    return points
