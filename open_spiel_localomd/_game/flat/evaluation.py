"""Exact values and best responses on the flat tree."""

import numpy as np

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.inspection.kinds import CHANCE
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel


@kernel
def _add_utilities(
    nodes: Array, chance: Array, returns: Array, policy: Array, utilities: Array
) -> Array:
    values = np.zeros(returns.shape[1])
    others = np.ones(len(nodes))  # Reach probabilities, as are the next.
    own = np.ones(len(nodes))
    last = np.zeros(len(nodes), np.int64)  # The player's last row.
    for player in range(returns.shape[1]):
        last[0] = player
        for h in range(len(nodes)):
            node = nodes[h]
            if node.count == 0:
                utility = others[h] * returns[h, player]
                utilities[last[h]] += utility
                values[player] += own[h] * utility
            for a in range(node.count):
                child = node.children + a
                row = node.first + a
                others[child] = others[h]
                own[child] = own[h]
                last[child] = last[h]
                if node.player == player:
                    own[child] *= policy[row]
                    last[child] = row
                else:
                    others[child] *= (
                        chance[row] if node.player == CHANCE else policy[row]
                    )
    return values


@kernel
def _maximise(sets: Array, utilities: Array) -> None:
    for x in range(len(sets) - 1, -1, -1):
        entry = sets[x]
        best = utilities[entry.first]
        for row in range(entry.first + 1, entry.first + entry.count):
            best = max(best, utilities[row])
        utilities[entry.parent] += best


def linearise(tree: Tree, policy: Array) -> tuple[Array, Array]:
    """Each player's value, and the utility of each row against the others' policy.

    A player's value is the dot product of its rows' utilities with its plan. This is
    the paper's loss vector ℓ^ν, in game units.
    """
    utilities = np.zeros(tree.infosets.num_rows)
    policy = np.ascontiguousarray(policy)
    values = _add_utilities(tree.nodes, tree.chance, tree.returns, policy, utilities)
    return values, utilities


def best_values(tree: Tree, utilities: Array) -> Array:
    """The most that each player can get from the rows' utilities."""
    best = utilities.copy()
    _maximise(tree.infosets.records, best)
    return best[: tree.infosets.players]


def nash_conv(tree: Tree, policy: Array) -> float:
    """NashConv. Best responses have perfect recall, whether or not the game has."""
    values, utilities = linearise(tree, policy)
    return max(float((best_values(tree, utilities) - values).sum()), 0.0)
