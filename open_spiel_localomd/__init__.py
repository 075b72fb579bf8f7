"""LocalOMD for OpenSpiel: mirror descent under a fixed sampling policy.

The public interface is the names below and the modules `bounds`, `compare` and
`gds_omd`. Whatever starts with an underscore is private.
"""

from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._game.loading.game_text import load_game
from open_spiel_localomd._legacy import pickles as _pickles
from open_spiel_localomd._measures.exploit import exploit
from open_spiel_localomd._measures.match import head_to_head
from open_spiel_localomd._neural.policy import NetworkPolicy
from open_spiel_localomd._policies.balanced import balanced_policy, kappa
from open_spiel_localomd._policies.scoring import nash_conv
from open_spiel_localomd._policies.table_policy import TablePolicy
from open_spiel_localomd._reading.evaluate import Evaluation, evaluate
from open_spiel_localomd._runtime.memory import MemoryLimitError
from open_spiel_localomd._solvers.base import Solver, load
from open_spiel_localomd._solvers.deep import DeepLocalOMDSolver
from open_spiel_localomd._solvers.exact import (
    ExactCFRSolver,
    ExactLocalOMDSolver,
    ExactSolver,
)
from open_spiel_localomd._solvers.growing import GrowingLocalOMDSolver
from open_spiel_localomd._solvers.local_omd import LocalOMDSolver
from open_spiel_localomd._solvers.policy_files import load_policy
from open_spiel_localomd._solvers.rivals import (
    BalancedCFRSolver,
    BalancedFTRLSolver,
    BalancedOMDSolver,
    IXOMDSolver,
    VRMCCFRSolver,
)
from open_spiel_localomd._tabular.user_rate import Visit

__version__ = "0.10.1"  # Raise it when results change, or old runs are reused as new.

_pickles.keep_old_names()

__all__ = [
    "BalancedCFRSolver",
    "BalancedFTRLSolver",
    "BalancedOMDSolver",
    "DeepLocalOMDSolver",
    "Evaluation",
    "ExactCFRSolver",
    "ExactLocalOMDSolver",
    "ExactSolver",
    "GrowingLocalOMDSolver",
    "IXOMDSolver",
    "LocalOMDSolver",
    "MemoryLimitError",
    "NetworkPolicy",
    "SequenceForm",
    "Solver",
    "TablePolicy",
    "VRMCCFRSolver",
    "Visit",
    "balanced_policy",
    "evaluate",
    "exploit",
    "head_to_head",
    "kappa",
    "load",
    "load_game",
    "load_policy",
    "nash_conv",
]
