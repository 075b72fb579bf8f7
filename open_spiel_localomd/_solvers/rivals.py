"""The samplers that LocalOMD is compared with: the paper's four, and VR-MCCFR."""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._rules import rates
from open_spiel_localomd._rules.base import EVERYONE, Step, Work, read_step
from open_spiel_localomd._rules.baselines import HistoryBaseline
from open_spiel_localomd._rules.implicit_exploration import ImplicitExploration
from open_spiel_localomd._rules.local_omd import LocalOMD
from open_spiel_localomd._rules.mirror import (
    Mirror,
    RegretMatchingPlus,
    Unanchored,
    clear_vector,
    mirror_step,
)
from open_spiel_localomd._rules.regularizers import Entropy
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Part, Record
from open_spiel_localomd._solvers.registry import SOLVERS, Entry
from open_spiel_localomd._solvers.tabular import KEYWORDS, TabularSolver
from open_spiel_localomd._tabular.algorithm import Algorithm


class OneRateSolver(TabularSolver):
    """A solver whose one option is η."""

    _default_rate: ClassVar[float]
    _WITHOUT_TREE: ClassVar[str | None] = "use LocalOMDSolver or IXOMDSolver"

    def __init_subclass__(cls, name: str | None = None) -> None:
        super().__init_subclass__()
        if name is not None:
            SOLVERS[name] = Entry(cls, cls._default_rate)

    def _algorithm(self, tree: Tree | None) -> Algorithm:
        eta = self._settings["learning_rate"] or self._default_rate
        self._settings["learning_rate"] = eta
        return self._at_rate(tree, eta)

    def _at_rate(self, tree: Any, eta: float) -> Algorithm:
        """`tree` is None only for a class that does not need it."""
        raise NotImplementedError


def _on_policy(rate: float | Array, **initial: Array) -> Algorithm:
    """One episode a round, from which all learn, at one rate or a rate for each set."""
    part: tuple[float, ...] = rates.PerSet()
    if isinstance(rate, float):
        part = rates.Constant(rate)
    else:
        initial["rate"] = np.clip(rate, rates.LEAST_RATE, rates.GREATEST_RATE)
    return Algorithm(ImplicitExploration(part), [(EVERYONE, 0)], initial=initial)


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
    _WITHOUT_TREE = None

    def _at_rate(self, tree: Tree | None, eta: float) -> Algorithm:
        return _on_policy(eta)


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
        return _on_policy(eta * reach[infosets.records["first"]])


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
        return _on_policy(eta / transitions, prob=treeplex.balanced(infosets))


class _BalancedCFR(NamedTuple):
    """An episode's stage is the depth h, counted from 0, that it trains."""

    eta: float
    stages: Array  # Each set's stage.
    samplers: Array  # [stage, row]: μ*ʰ.
    mirror: Part = Mirror(Entropy(), Unanchored())

    def behaviour(self, work: Work, episode: Record, step: Step, row: int) -> float:
        if self.stages[step.set] <= episode.stage:
            return self.samplers[episode.stage, row]
        return work.rows[row].prob

    def learn(self, work: Work, episode: Record) -> None:
        for i in range(episode.start, episode.end):
            step = read_step(work, i)
            if (
                step.player == episode.learner
                and self.stages[step.set] == episode.stage
            ):
                loss = work.losses[episode.number, episode.learner]
                clear_vector(work, step)
                work.vector[step.action] = loss * step.size  # μ*ʰ is uniform here.
                mirror_step(self.mirror, work, step, self.eta, self.eta)
                return


class BalancedCFRSolver(OneRateSolver, name="balanced_cfr"):
    """Exponential weights at each set, trained one depth an episode.

    A round plays an episode for each player and each of its depths h. The player
    follows the policy μ*ʰ that is balanced for depth h, then its current policy. As
    in the LocalOMD authors' experiments the step is η·loss/μ*ʰ(a|x); Bai et al. step
    by η·loss.

    >>> import pyspiel
    >>> solver = BalancedCFRSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> solver.run(100_000)
    >>> solver.episodes, solver.nash_conv() < 0.2
    (300000, True)

    Reference: Bai, Jin, Mei and Yu, 2022.
    """

    _default_rate = 0.3

    def _at_rate(self, tree: Tree, eta: float) -> Algorithm:
        infosets = tree.infosets
        depths = treeplex.depths(infosets)
        horizon = treeplex.shape(infosets).horizon
        samplers = np.ones((horizon.max(), infosets.num_rows))
        for stage in range(len(samplers)):
            samplers[stage] = treeplex.layer_policy(infosets, depths == stage + 1)
        rule = _BalancedCFR(eta, depths[infosets.records["first"]] - 1, samplers)
        episodes = [(p, stage) for p, h in enumerate(horizon) for stage in range(h)]
        return Algorithm(rule, episodes or [(0, 0)])  # A round cannot be empty.


class VRMCCFRSolver(TabularSolver):
    """Variance-reduced outcome sampling, with regret matching+ and a linear average.

    As in the paper's VR-MCCFR+, the learner samples uniformly, and each node passes up
    an estimate that its baseline corrects. The baseline is `LocalOMDSolver`'s, a value
    for each history (Davis et al. 2020), and the other players sample on policy.

    >>> import pyspiel
    >>> solver = VRMCCFRSolver(pyspiel.load_game("kuhn_poker"), seed=0)
    >>> solver.run(10_000)
    >>> solver.episodes, solver.nash_conv() < 0.03
    (20000, True)

    Reference: Schmid, Burch, Lanctot, Moravcik, Kadlec and Bowling, 2019.
    """

    _KEYWORDS = {  # noqa: RUF012
        name: each for name, each in KEYWORDS.items() if name != "learning_rate"
    }
    _WITHOUT_TREE = "use LocalOMDSolver"

    def _algorithm(self, tree: Any) -> Algorithm:
        """A set's importance weight never changes, so regret matching can omit it."""
        players = tree.infosets.players
        return Algorithm(
            LocalOMD(HistoryBaseline(), rates.Constant(1.0), RegretMatchingPlus()),
            [(player, 0) for player in range(players)],
            simultaneous=False,
            units="sampled",
            weight_power=1.0,
            channels=1 if self._traits.is_two_player_constant_sum else players,
            opposed=self._traits.is_two_player_constant_sum,
            initial={"sampler": tree.infosets.uniform()},
        )


SOLVERS["vr_mccfr"] = Entry(VRMCCFRSolver)
