"""The files of a comparison's folder, which are all that a sweep may touch there."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from open_spiel_localomd._storage import outputs
from open_spiel_localomd._storage.outputs import Kind, table_with

SIGNATURE = "open_spiel_localomd.compare"  # In the metadata of each plot.
FORMATS = "png", "pdf"
_POINTS = Kind(
    "table of results", table_with("setup_seconds", "nash_conv", "utility_range")
)
_PLOT = Kind("plot", rf".{{0,2}}(PNG|PDF).*{SIGNATURE}")
_KINDS = {
    "results.csv": _POINTS,
    "tuning.csv": _POINTS,
    "head_to_head.csv": Kind(
        "table of matches", "game,seed,solver,opponent,mean,margin"
    ),
    "settings.json": Kind("record", r'\s*\{.*"versions".*"open_spiel_localomd"'),
    "results.tex": Kind("table", f"% Written by {SIGNATURE}"),
}


def figures(measures: Iterable[str]) -> dict[str, tuple[str, str]]:
    """Each figure's x and y, by its files' name, which is never a path or an option."""
    named = {x: (x, "nash_conv") for x in ("episodes", "nodes", "seconds")}
    for y in "last_nash_conv", *measures:
        name = re.sub(r"\W+", "_", y)[:50]
        while name.casefold() in map(str.casefold, named):
            name += "_"
        named[name] = "seconds", y
    return named


def drawn(measures: Iterable[str]) -> list[str]:
    """The files that are made from results.csv."""
    return ["results.tex", *(f"{n}.{k}" for n in figures(measures) for k in FORMATS)]


@contextlib.contextmanager
def claimed(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Checks that these files may be written, and keeps other sweeps away."""
    folder.mkdir(parents=True, exist_ok=True)
    with outputs.locked(folder / "results.csv"):
        for name in names:
            outputs.check(folder / name, _KINDS.get(name, _PLOT))
        yield


def remove(folder: Path, name: str) -> None:
    """Deletes a file only if an earlier sweep wrote it."""
    if _KINDS.get(name, _PLOT).is_in(folder / name):
        (folder / name).unlink()
