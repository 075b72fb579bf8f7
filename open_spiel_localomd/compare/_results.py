"""`Comparison`, which holds the results."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from open_spiel_localomd._runtime import checks
from open_spiel_localomd._storage.files import FilePath
from open_spiel_localomd.compare import _tables
from open_spiel_localomd.compare._csv import read_csv
from open_spiel_localomd.compare._points import (
    NASH_CONVS,
    Pairing,
    Point,
    measure_names,
    value_of,
)

_AXES = "episodes", "iterations", "nodes", "seconds"
_LARGEST = 1e200  # An axis needs room beyond its values.


@dataclasses.dataclass(frozen=True)
class Comparison:
    """What `compare.run` returns."""

    points: list[Point]
    failures: list[str]  #: A message for each run that failed.
    matches: Sequence[Pairing] = ()  #: On the games whose tree does not fit.
    reused: int = 0  #: How many runs were kept from an earlier call.

    @classmethod
    def read(cls, results: FilePath) -> "Comparison":
        """From a results.csv, which holds no failures and no matches."""
        points = read_csv(results)
        if not points:
            raise ValueError(f"{results} has no results: run a comparison first.")
        return cls(points, [])

    def table(self, scale: bool = False) -> str:
        """The end of each curve: medians over seeds, and NashConv's range.

        A game whose tree does not fit has lower bounds, and then its matches.
        """
        return _tables.as_text(self.points, self.matches, scale)

    def _with(self, x: str, y: str) -> list[Point]:
        """The points that can be drawn, which an infinite measure cannot."""

        def has(point: Point, name: str) -> bool:
            value = value_of(point, name)
            return value is not None and abs(value) < _LARGEST

        return [point for point in self.points if has(point, x) and has(point, y)]

    def figure(
        self,
        x: str = "seconds",
        y: str = "nash_conv",
        *,
        scale: bool = False,
        math: bool = False,
    ) -> Any:
        """A Matplotlib figure to edit, with a panel for each game.

        Its `savefig` embeds TrueType fonts. A solver that lacks `x` or `y` is left out.

        Args:
            x: "episodes", "iterations", "nodes" or "seconds".
            y: "nash_conv", "last_nash_conv" or the name of a measure.
            scale: Put the rewards of a NashConv in [0, 1].
            math: Read what lies between dollar signs in a name as mathematics.
        """
        from open_spiel_localomd.compare import _drawing  # Workers need no Matplotlib.

        checks.choice("x", x, _AXES)
        checks.choice("y", y, [*NASH_CONVS, *measure_names(self.points)])
        shown = self._with(x, y)
        if not shown:
            raise ValueError(
                f"No run has both {x} and {y}: choose others. last_nash_conv needs "
                "last_iterate=True."
            )
        solvers = list(dict.fromkeys(point.solver for point in self.points))
        return _drawing.figure(shown, solvers, x, y, scale, math)
