"""results.csv and head_to_head.csv."""

import contextlib
import csv
import io
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath, text_of
from open_spiel_localomd.compare._points import Pairing, Point, measure_names, value_of

# How spreadsheets and data-frame libraries write an empty cell and a truth value.
_MISSING = ("", "na", "nan", "n/a", "<na>", "none", "null")
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
_REQUIRED = [name for name in Point._fields if name not in Point._field_defaults]


def column_of(heading: str) -> str:
    """The field that a heading names, if it names one."""
    return "_".join(heading.lower().split())


def _write_rows(path: FilePath, rows: Iterable[Sequence[Any]]) -> None:
    with files.replacing(path, "utf-8") as file:
        writer = csv.writer(file)
        for row in rows:
            writer.writerow(files.to_cell(c) if isinstance(c, str) else c for c in row)


def write_csv(path: FilePath, points: Sequence[Point]) -> None:
    """A column after `nodes` is there only if some point has a value for it."""
    names = [*_REQUIRED, "nodes"]
    for name in "last_nash_conv", "margin", "method", *measure_names(points):
        names += [name] * any(value_of(point, name) is not None for point in points)
    _write_rows(path, [names, *([value_of(p, n) for n in names] for p in points)])


def write_matches(path: FilePath, matches: Sequence[Pairing]) -> None:
    _write_rows(path, [Pairing._fields, *matches])


def read_csv(path: FilePath) -> list[Point]:
    """Reads results.csv, also after a spreadsheet has saved it again."""
    text = text_of(files.expanded(path).read_bytes(), path)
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
        "nodes": optional(whole),
        "last_nash_conv": optional(real),
        "margin": optional(real),
        "method": optional(str.strip),
    }
    table = csv.DictReader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        restval="",
        skipinitialspace=True,
    )
    heading = next((row for row in table.reader if "".join(row).strip()), [])
    table.fieldnames = [column_of(n) if column_of(n) in columns else n for n in heading]
    # A data frame adds its index under an empty heading, and later as "Unnamed: 0".
    own = [n for n in table.fieldnames if n.strip() and not n.startswith("Unnamed: ")]
    own = [name for name in own if name not in columns]
    missing = [name for name in _REQUIRED if name not in table.fieldnames]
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
        measures = {}
        for name in own:
            with contextlib.suppress(ValueError):  # Someone may have added notes.
                if (value := optional(real)(row[name])) is not None:
                    measures[files.from_cell(name)] = value
        points.append(Point(**cells, measures=measures))
    return points
