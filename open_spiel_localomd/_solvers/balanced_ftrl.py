"""Balanced FTRL."""

import numpy as np

from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._solvers.one_rate import OneRateSolver, on_policy
from open_spiel_localomd._tabular.algorithm import Algorithm


class BalancedFTRLSolver(OneRateSolver, name="balanced_ftrl"):
    """IXOMD from the balanced policy, with the rate η(x) = η / p*(x).

    The balanced transitions p* are 1 at a root, and p*(x)·Aᵗ(x')/Aᵗ(x, a) at a set
    x' directly after (x, a). A round is one episode.

    >>> import pyspiel
    >>> solver = BalancedFTRLSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> solver.run(100_000)
    >>> solver.episodes, solver.nash_conv() < 0.2
    (100000, True)

    Reference: Fiegel, Ménard, Kozuno, Munos, Perchet and Valko, "Adapting to game
    trees in zero-sum imperfect information games", 2023.
    """

    _default_rate = 0.003

    def _at_rate(self, tree: Tree, eta: float) -> Algorithm:
        infosets = tree.infosets
        sets = tree.infosets.records
        sizes = treeplex.subtree_actions(infosets)
        is_root = sets["parent"] < infosets.players
        shares = np.where(is_root, 1.0, infosets.totals(sizes) / sizes[sets["parent"]])
        transitions = treeplex.plan(infosets, infosets.spread(shares))[sets["first"]]
        return on_policy(eta / transitions, prob=treeplex.balanced(infosets))
