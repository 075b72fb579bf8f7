"""Balanced OMD."""

import numpy as np

from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._solvers.one_rate import OneRateSolver, on_policy
from open_spiel_localomd._tabular.algorithm import Algorithm


class BalancedOMDSolver(OneRateSolver, name="balanced_omd"):
    """IXOMD with the rate η(x) = η·μ*ʰ₁:ₕ(x, a), for a set x at depth h.

    μ*ʰ is the policy that is balanced for depth h. A round is one episode.

    >>> import pyspiel
    >>> solver = BalancedOMDSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> solver.run(100_000)
    >>> solver.episodes, solver.nash_conv() < 0.2
    (100000, True)

    Reference: Bai, Jin, Mei and Yu, 2022.
    """

    _default_rate = 0.1

    def _at_rate(self, tree: Tree, eta: float) -> Algorithm:
        infosets = tree.infosets
        depths = treeplex.depths(infosets)
        reach = np.ones(infosets.num_rows)
        for h in range(1, depths.max() + 1):
            layer = depths == h
            policy = treeplex.layer_policy(infosets, layer)
            reach[layer] = treeplex.plan(infosets, policy)[layer]
        # μ*ʰ is uniform at depth h, so any action of a set gives its rate.
        return on_policy(eta * reach[infosets.records["first"]])
