"""The files of a comparison's folder, which are all that a sweep may touch there."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from open_spiel_localomd._storage import outputs
from open_spiel_localomd._storage.outputs import Kind, table_with

SIGNATURE = "open_spiel_localomd.compare"  # In the metadata of each plot.
PLOTS = [
    f"{axis}.{kind}" for axis in ("episodes", "seconds") for kind in ("png", "pdf")
]
_POINTS = Kind(
    "table of results", table_with("setup_seconds", "nash_conv", "utility_range")
)
_PLOT = Kind("plot", rf".{{0,2}}(PNG|PDF).*{SIGNATURE}")
_UNSIGNED_PLOT = Kind("plot", r".{0,2}(PNG|PDF).*Matplotlib")
_KINDS = {
    "results.csv": _POINTS,
    "tuning.csv": _POINTS,
    "head_to_head.csv": Kind(
        "table of matches", "game,seed,solver,opponent,mean,margin"
    ),
    "settings.json": Kind("record", r'\s*\{.*"versions".*"open_spiel_localomd"'),
    **dict.fromkeys(PLOTS, _PLOT),
}


def _kind(folder: Path, name: str) -> Kind:
    """Before release 0.9 a sweep did not sign its plots, and always drew these two."""
    always = [folder / "seconds.png", folder / "seconds.pdf"]
    is_older = (
        _POINTS.is_in(folder / "results.csv")
        and all(map(_UNSIGNED_PLOT.is_in, always))
        and not all(map(_PLOT.is_in, always))
    )
    return _UNSIGNED_PLOT if is_older and name in PLOTS else _KINDS[name]


@contextlib.contextmanager
def claimed(folder: Path, names: Iterable[str]) -> Iterator[None]:
    """Checks that these files may be written, and keeps other sweeps away."""
    folder.mkdir(parents=True, exist_ok=True)
    with outputs.locked(folder / "results.csv"):
        for name in names:
            outputs.check(folder / name, _kind(folder, name))
        yield


def remove(folder: Path, name: str) -> None:
    """Deletes a file only if an earlier sweep wrote it."""
    if _kind(folder, name).is_in(folder / name):
        (folder / name).unlink()
