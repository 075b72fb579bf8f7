"""Balanced CFR."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.flat import treeplex
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import Part, Record
from open_spiel_localomd._solvers.one_rate import OneRateSolver
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.rules.base import Step, Work, read_step
from open_spiel_localomd._tabular.rules.mirror import (
    Mirror,
    Unanchored,
    clear_vector,
    mirror_step,
)
from open_spiel_localomd._tabular.rules.regularizers import Entropy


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
