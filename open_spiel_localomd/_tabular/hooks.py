"""What a solver does in Python between rounds."""

import math

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat import evaluation
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection import tensors
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._tabular.protocol import round_weight
from open_spiel_localomd._tabular.table import Table


class Hook:
    """A hook may be called in any round, and again for the same round."""

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        """Acts when `rounds` are finished, and the next is `begun` or not.

        Returns how many rounds may be played before it has to be called again. With
        0, one round is played, and `after` follows it.
        """
        return 0

    def after(self) -> None:
        """Acts when that round has been played."""


class RegretMeter(Hook):
    """Sums the true utilities of each round's policies: a pass over the whole tree."""

    def __init__(self, tree: Tree, weight_power: float) -> None:
        self._tree = tree
        self._power = weight_power
        # Per row, its summed utility; per player, its summed value; rounds counted.
        self.sums = np.zeros(tree.infosets.num_rows + tree.infosets.players + 1)

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        if self.sums[-1] == rounds:
            values, utilities, _ = evaluation.linearise(
                self._tree, table.column("prob")
            )
            weight = round_weight.py_func(self._power, rounds + 1)  # type: ignore[attr-defined]
            self.sums += np.concatenate([weight * utilities, weight * values, [1]])
        return 0

    def regrets(self, table: Table, rounds: int) -> list[float]:
        """With the rounds weighted as in the average, their weights summing to T."""
        utilities, values = np.split(self.sums[:-1], [self._tree.infosets.num_rows])
        regrets = evaluation.best_values(self._tree, utilities) - values
        total = table.rows["weight"][0]
        return (regrets * (rounds / total if rounds else 0.0)).tolist()


class BoundsWatch(Hook):
    """Warns if the declared utilities, which scale the losses, are far too wide."""

    _ROUND = 200

    def __init__(self, scales: Array) -> None:
        self._scales = scales
        self._warned = False

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        if rounds < self._ROUND:
            return self._ROUND - rounds
        scales = self._scales
        low = scales["low"].min()
        high = scales["high"].max()
        narrow = 0 < (high - low) * scales["scale"][0] < 0.1
        if narrow and scales["seen"][0] >= self._ROUND and not self._warned:
            self._warned = True
            checks.warn(
                f"The payoffs met so far, from {low:g} to {high:g}, span under a tenth "
                "of the game's declared utility bounds. This solver scales its losses "
                "by those bounds, so it will learn slowly: declare tighter ones, raise "
                "learning_rate, or use LocalOMDSolver's defaults, which ignore them."
            )
        return math.inf


class CoverageWatch(Hook):
    """Warns once if new sets keep coming almost as fast as episodes."""

    _FIRST = 4096  # It counts the sets at this round, and whenever the rounds double.
    _NEW_SETS = 0.7  # For each episode since the last count.

    def __init__(self, game: pyspiel.Game, episodes_per_round: int) -> None:
        self._game = game
        self._episodes = episodes_per_round
        self._counts: dict[int, int] = {}
        self._warned = False

    def before(self, table: Table, rounds: int, begun: bool) -> float:
        due = max(1 << rounds.bit_length(), self._FIRST)
        if 2 * rounds == due and not self._warned:
            sets = self._counts[rounds] = len(table.infosets)
            new = sets - self._counts.get(rounds // 2, sets)
            if (
                rounds > self._FIRST
                and new >= self._NEW_SETS * self._episodes * rounds / 2
            ):
                self._warned = True
                self._warn(sets, rounds)
        return due - rounds

    def _warn(self, sets: int, rounds: int) -> None:
        if tensors.offers_tensor(self._game):
            checks.warn(
                f"The table holds {sets:,} information sets after "
                f"{rounds * self._episodes:,} episodes, and new ones keep coming, so "
                "it learns little about each. A network carries over to unseen sets: "
                "try DeepLocalOMDSolver (--solver=deep_localomd)."
            )
