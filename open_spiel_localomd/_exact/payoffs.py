"""A game's payoffs as terms: each is a number, times one sequence of every player.

Every payoff matrix is built here, from a tree's leaves or from a user's matrix.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel


class Terms(NamedTuple):
    rows: Array  # [player, term]: that player's sequence.
    odds: Array  # The probability of chance's moves.
    returns: Array  # [term, player]

    def renumbered(self, numbers: Array) -> "Terms":
        return self._replace(rows=numbers[self.rows])

    def matrix(self, player: int, size: int) -> tuple[Array, Any]:
        """The others' sequences in each column, and the payoffs [column, own one]."""
        from scipy import sparse  # Here, to keep it out of start-up.

        others = np.delete(self.rows, player, axis=0)
        if len(others) == 1:
            distinct = np.arange(size)[:, None]
            columns = others[0]
        else:
            columns = np.zeros(len(self.odds), np.int64)
            firsts = np.zeros(1, np.int64)
            for sequences in others:
                keys = columns * size + sequences
                _, firsts, columns = np.unique(
                    keys, return_index=True, return_inverse=True
                )
            distinct = others[:, firsts].T
        entries = self.odds * self.returns[:, player], (columns, self.rows[player])
        matrix = sparse.csr_array(entries, (len(distinct), size))
        matrix.eliminate_zeros()
        return distinct, matrix


@kernel
def _pass_down(nodes: Array, chance: Array, rows: Array, odds: Array) -> None:
    for h in range(len(nodes)):
        node = nodes[h]
        for a in range(node.count):
            child = node.children + a
            odds[child] = odds[h]
            for player in range(len(rows)):
                rows[player, child] = rows[player, h]
            if node.player == CHANCE:
                odds[child] *= chance[node.first + a]
            else:
                rows[node.player, child] = node.first + a


def of_tree(tree: Tree, is_centred: bool) -> Terms:
    """A term for each leaf.

    Centring moves returns that are all on one side of 0 next to it. That changes no
    player's preferences, and keeps a large offset from taking the digits.
    """
    players = tree.infosets.players
    rows = np.empty((players, len(tree.nodes)), np.int32)
    odds = np.empty(len(tree.nodes))
    rows[:, 0] = range(players)
    odds[0] = 1.0
    _pass_down(tree.nodes, tree.chance, rows, odds)
    leaves = np.flatnonzero(tree.nodes["count"] == 0)
    returns = tree.returns[leaves]
    if is_centred:
        returns -= np.clip(0.0, returns.min(axis=0), returns.max(axis=0))
    return Terms(rows[:, leaves], odds[leaves], returns)


def of_matrix(matrix: Any, rows: list[Array]) -> Terms:
    """A term for each entry of player 0's matrix. `rows` number its two sides."""
    entries = matrix.tocoo()
    both = np.stack([rows[0][entries.row], rows[1][entries.col]])
    return Terms(
        both, np.ones(entries.nnz), np.column_stack([entries.data, -entries.data])
    )


def unit_for(payoffs: Array) -> float:
    """A power of 2 near the largest, in which nothing overflows and nothing rounds."""
    return math.ldexp(0.5, math.frexp(np.abs(payoffs).max(initial=0))[1])
