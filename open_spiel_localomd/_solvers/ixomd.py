"""IXOMD."""

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._solvers.one_rate import OneRateSolver, on_policy
from open_spiel_localomd._tabular.algorithm import Algorithm


class IXOMDSolver(OneRateSolver, name="ixomd"):
    """On-policy mirror descent with implicit exploration, at one rate η everywhere.

    A round is one episode. It needs no knowledge of the tree, so it also runs on
    the online engine.

    >>> import pyspiel
    >>> solver = IXOMDSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> solver.run(100_000)
    >>> solver.episodes, solver.nash_conv() < 0.2
    (100000, True)

    Reference: Kozuno, Ménard, Munos and Valko, 2021.
    """

    _default_rate = 0.01
    _needs_tree = False

    def _at_rate(self, tree: Tree | None, eta: float) -> Algorithm:
        return on_policy(eta)
