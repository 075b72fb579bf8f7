"""Our solvers by the names that the commands take."""

from collections.abc import Callable

from open_spiel_localomd._solvers.balanced_cfr import BalancedCFRSolver
from open_spiel_localomd._solvers.balanced_ftrl import BalancedFTRLSolver
from open_spiel_localomd._solvers.balanced_omd import BalancedOMDSolver
from open_spiel_localomd._solvers.base import Solver
from open_spiel_localomd._solvers.ixomd import IXOMDSolver
from open_spiel_localomd._solvers.local_omd import LocalOMDSolver

SOLVERS: dict[str, Callable[..., Solver]] = {
    "localomd": LocalOMDSolver,
    "localomd_paper": LocalOMDSolver.paper,
    "balanced_cfr": BalancedCFRSolver,
    "balanced_ftrl": BalancedFTRLSolver,
    "balanced_omd": BalancedOMDSolver,
    "ixomd": IXOMDSolver,
}
