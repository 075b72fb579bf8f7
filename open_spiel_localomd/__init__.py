"""LocalOMD for OpenSpiel: mirror descent under a fixed sampling policy.

The public interface is the names below and the modules `bounds`, `compare` and
`gds_omd`. Whatever starts with an underscore is private.
"""

from open_spiel_localomd._engines.user_rate import Visit
from open_spiel_localomd._formats.loading import load_game
from open_spiel_localomd._memory import MemoryLimitError
from open_spiel_localomd._policies.balanced import balanced_policy, kappa
from open_spiel_localomd._policies.match import head_to_head
from open_spiel_localomd._policies.scoring import nash_conv
from open_spiel_localomd._policies.table_policy import TablePolicy, load_policy
from open_spiel_localomd._solvers.balanced_cfr import BalancedCFRSolver
from open_spiel_localomd._solvers.balanced_ftrl import BalancedFTRLSolver
from open_spiel_localomd._solvers.balanced_omd import BalancedOMDSolver
from open_spiel_localomd._solvers.base import Solver, load
from open_spiel_localomd._solvers.exploit import exploit
from open_spiel_localomd._solvers.ixomd import IXOMDSolver
from open_spiel_localomd._solvers.local_omd import LocalOMDSolver

__all__ = [
    "BalancedCFRSolver",
    "BalancedFTRLSolver",
    "BalancedOMDSolver",
    "IXOMDSolver",
    "LocalOMDSolver",
    "MemoryLimitError",
    "Solver",
    "TablePolicy",
    "Visit",
    "balanced_policy",
    "exploit",
    "head_to_head",
    "kappa",
    "load",
    "load_game",
    "load_policy",
    "nash_conv",
]
