"""Compares solvers on games: the Python side of `localomd-compare`."""

from open_spiel_localomd.compare._entrants import Entrant
from open_spiel_localomd.compare._plots import plot
from open_spiel_localomd.compare._points import Point
from open_spiel_localomd.compare._results import Comparison
from open_spiel_localomd.compare._sweep import run

__all__ = ["Comparison", "Entrant", "Point", "plot", "run"]
