"""What a solver does between rounds: refreshing the sampler and measuring regret."""

from collections.abc import Callable

import numpy as np

from open_spiel_localomd._engines.protocol import round_weight
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game import evaluation
from open_spiel_localomd._game.tree import Tree
from open_spiel_localomd._jit import Array

_FIRST_REFRESH = 1000


class Hook:
    """A hook may be called again for the same round, after an interruption."""

    def before(self, rounds: int, begun: bool) -> int:
        """Acts when `rounds` are finished, and the next is `begun` or not.

        Returns how many rounds may be played before the next call.
        """
        return 1

    def after(self) -> None:
        """Acts when those rounds have been played."""


class Refresh(Hook):
    """After rounds 1000, 2000, 4000, ..., samples half by the average policy.

    The other half is the base sampler. The paper's conclusion suggests the idea.
    """

    def __init__(self, table: Table, base: Callable[[], Array]) -> None:
        self._table, self._base = table, base

    def before(self, rounds: int, begun: bool) -> int:
        due = _FIRST_REFRESH << (rounds // _FIRST_REFRESH).bit_length()
        if 2 * rounds == due > _FIRST_REFRESH and not begun:
            sampler = self._table.policy(averaged=True, merged=False)
            sampler += self._base()
            sampler *= 0.5
            self._table.column("action", "sampler")[:] = sampler
        return due - rounds


class RegretMeter(Hook):
    """Sums the true utilities of each round's policies: a pass over the whole tree."""

    def __init__(self, tree: Tree, table: Table, weighted: bool) -> None:
        self._tree, self._table, self._weighted = tree, table, weighted
        # Per row, its summed utility; per player, its summed value; rounds counted.
        self.sums = np.zeros(tree.infosets.num_rows + tree.infosets.players + 1)

    def before(self, rounds: int, begun: bool) -> int:
        if self.sums[-1] == rounds:
            policy = self._table.column("action", "prob")
            values, utilities = evaluation.linearise(self._tree, policy)
            weight = round_weight(self._weighted, rounds + 1)
            self.sums += np.concatenate([weight * utilities, weight * values, [1]])
        return 1

    def regrets(self, rounds: int) -> list[float]:
        """With the rounds weighted as in the average, their weights summing to T."""
        utilities, values = np.split(self.sums[:-1], [self._tree.infosets.num_rows])
        regrets = evaluation.best_values(self._tree, utilities) - values
        total = self._table.rows["weight"][0]
        return (regrets * (rounds / total if rounds else 0.0)).tolist()
