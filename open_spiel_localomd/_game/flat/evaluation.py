"""Exact values and best responses on the flat tree."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._game.kinds import CHANCE
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel


@kernel
def _add_utilities(
    nodes: Array,
    chance: Array,
    returns: Array,
    policy: Array,
    utilities: Array,
    reaches: Array,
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
            elif node.player == player:
                reaches[node.set] += others[h]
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
def maximise(sets: Array, utilities: Array) -> None:
    """Turns utilities into the counterfactual values under a best response."""
    for x in range(len(sets) - 1, -1, -1):
        entry = sets[x]
        best = utilities[entry.first]
        for row in range(entry.first + 1, entry.first + entry.count):
            best = max(best, utilities[row])
        utilities[entry.parent] += best


@kernel
def shortfall(sets: Array, values: Array, plan: Array) -> float:
    """What best responses gain over a plan, from the values that `maximise` leaves.

    No term is negative, so a small sum keeps its digits.
    """
    gain = 0.0
    for entry in sets:
        best = values[entry.first]
        for row in range(entry.first + 1, entry.first + entry.count):
            best = max(best, values[row])
        for row in range(entry.first, entry.first + entry.count):
            gain += plan[row] * (best - values[row])
    return gain


class Linear(NamedTuple):
    """A policy, as each player meets it. All is in game units."""

    values: Array  # Each player's: the dot product of its utilities with its plan.
    utilities: Array  # By row, against the others. This is the paper's loss vector ℓ^ν.
    reaches: Array  # By set: the probability that chance and the others allow it.


def linearise(tree: Tree, policy: Array) -> Linear:
    utilities = np.zeros(tree.infosets.num_rows)
    reaches = np.zeros(len(tree.infosets))
    arrays = tree.nodes, tree.chance, tree.returns, np.ascontiguousarray(policy)
    return Linear(_add_utilities(*arrays, utilities, reaches), utilities, reaches)


def counterfactual_values(tree: Tree, utilities: Array) -> Array:
    """Each row's, if its player goes on as is best."""
    totals = utilities.copy()
    maximise(tree.infosets.records, totals)
    return totals


def best_values(tree: Tree, utilities: Array) -> Array:
    """The most that each player can get from the rows' utilities."""
    return counterfactual_values(tree, utilities)[: tree.infosets.players]


def nash_conv(tree: Tree, policy: Array) -> float:
    """NashConv. Best responses have perfect recall, whether or not the game has."""
    values, utilities, _ = linearise(tree, policy)
    return max(float((best_values(tree, utilities) - values).sum()), 0.0)
