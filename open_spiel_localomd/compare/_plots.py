"""The figures and the table that are written of a comparison."""

import contextlib
from pathlib import Path

from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.files import FilePath
from open_spiel_localomd.compare import _folder, _latex
from open_spiel_localomd.compare._csv import read_csv
from open_spiel_localomd.compare._points import measure_names
from open_spiel_localomd.compare._results import Comparison


def write_figures(
    folder: Path, result: Comparison, scale: bool, math: bool
) -> list[Path]:
    """And the table. It removes any figure that would show an earlier comparison."""
    with files.replacing(folder / "results.tex", "utf-8") as file:
        file.write(_latex.table(result.points, scale, math))
    written = []
    for name, (x, y) in _folder.figures(measure_names(result.points)).items():
        has_points = bool(result._with(x, y))
        figure = result.figure(x, y, scale=scale, math=math) if has_points else None
        for kind in _folder.FORMATS:
            if figure is None:
                _folder.remove(folder, f"{name}.{kind}")
                continue
            written.append(folder / f"{name}.{kind}")
            with files.replacing(written[-1]) as file:
                metadata = {"Creator": _folder.SIGNATURE}
                figure.savefig(file, format=kind, dpi=130, metadata=metadata)
    return [*written, folder / "results.tex"]


def remove_figures_of_measures(folder: Path) -> None:
    """Those of the folder's last comparison, before its results are replaced."""
    with contextlib.suppress(OSError, ValueError):
        earlier = measure_names(read_csv(folder / "results.csv"))
        for name in set(_folder.drawn(earlier)) - set(_folder.drawn([])):
            _folder.remove(folder, name)


def plot(results: FilePath, scale: bool = False, math: bool = False) -> list[Path]:
    """Draws a results.csv beside itself, and returns the files written.

    These are a figure for each axis and each measure, as PNG and PDF, and results.tex.
    `scale` and `math` are as in `run`, which has an example.
    """
    result = Comparison.read(results)
    folder = files.expanded(results).parent
    with _folder.claimed(folder, _folder.drawn(measure_names(result.points))):
        return write_figures(folder, result, scale, math)
