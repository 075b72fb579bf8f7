"""Quantities of the players' own trees of sets: sizes, κ, depths and plans."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._jit import Array, kernel


@kernel
def _sum_up(sets: Array, totals: Array) -> None:
    for x in range(len(sets) - 1, -1, -1):
        entry = sets[x]
        for row in range(entry.first, entry.first + entry.count):
            totals[entry.parent] += totals[row]


@kernel
def _multiply_down(sets: Array, products: Array) -> None:
    for entry in sets:
        for row in range(entry.first, entry.first + entry.count):
            products[row] *= products[entry.parent]


@kernel
def _depths(sets: Array, rows: int) -> Array:
    moves = np.zeros(rows, np.int64)
    for entry in sets:
        for row in range(entry.first, entry.first + entry.count):
            moves[row] = moves[entry.parent] + 1
    return moves


@kernel
def _kappa(sets: Array, sampler: Array, local: Array, below: Array) -> None:
    for x in range(len(sets) - 1, -1, -1):
        entry = sets[x]
        for row in range(entry.first, entry.first + entry.count):
            local[x] = max(local[x], (1.0 + below[row]) / sampler[row])
        below[entry.parent] += local[x]


@kernel
def _mix_twins(sets: Array, heads: Array, reach: Array, policy: Array) -> None:
    for head in heads:
        count = sets[head].count
        weighted, plain, x = np.zeros(count), np.zeros(count), head
        while True:
            for a in range(count):
                weighted[a] += reach[sets[x].parent] * policy[sets[x].first + a]
                plain[a] += policy[sets[x].first + a]
            x = sets[x].twin
            if x == 0:
                break
        mix = weighted if weighted.sum() > 0 else plain
        total, x = mix.sum(), head
        while True:
            for a in range(count):
                policy[sets[x].first + a] = mix[a] / total
            x = sets[x].twin
            if x == 0:
                break


def sum_below(infosets: InfoSets, per_row: Array) -> Array:
    """For each row, the sum of `per_row` over itself and all rows after it."""
    totals = per_row.astype(np.float64)
    _sum_up(infosets.records, totals)
    return totals


def subtree_actions(infosets: InfoSets) -> Array:
    """The paper's Aᵗ(x, a) for each row."""
    return sum_below(infosets, np.ones(infosets.num_rows, bool))


def balanced(infosets: InfoSets) -> Array:
    """The balanced policy μ*(a|x) = Aᵗ(x, a) / Aᵗ(x) (Remark on κ)."""
    return infosets.normalised(subtree_actions(infosets))


def plan(infosets: InfoSets, policy: Array) -> Array:
    """The realization plan: the product of `policy` from the root to each row."""
    products = policy.astype(np.float64)
    products[: infosets.players] = 1.0
    _multiply_down(infosets.records, products)
    return products


def depths(infosets: InfoSets) -> Array:
    """For each row, how many moves its player has made: the paper's h."""
    return _depths(infosets.records, infosets.num_rows)


def layer_policy(infosets: InfoSets, layer: Array) -> Array:
    """Bai et al.'s μ*ʰ, given which rows have depth h.

    It picks an action in proportion to the depth-h actions below it, at least 1.
    That makes it uniform from depth h on.
    """
    return infosets.normalised(np.maximum(sum_below(infosets, layer), 1.0))


def kappa(infosets: InfoSets, sampler: Array) -> tuple[Array, Array]:
    """κ(μˢ) for each player and κ(μˢ|x) for each set (the appendix's recursion)."""
    local, below = np.zeros(len(infosets)), np.zeros(infosets.num_rows)
    _kappa(infosets.records, np.ascontiguousarray(sampler), local, below)
    return below[: infosets.players], local


def merge_twins(infosets: InfoSets, policy: Array, reach: Array) -> Array:
    """Gives twins one distribution, their mean weighted by their parents' reach."""
    if infosets.num_twins:
        heads = infosets.heads()
        policy = policy.copy()
        with_twins = heads[infosets.records["twin"][heads] > 0]
        _mix_twins(infosets.records, with_twins, reach, policy)
    return policy


class Shape(NamedTuple):
    """The sizes in the paper's theorems, for each player."""

    actions: Array  # A_X, all the player's actions.
    widest: Array  # A, the most actions at one set.
    horizon: Array  # H, the most moves in one episode.


def shape(infosets: InfoSets) -> Shape:
    sets = infosets.records
    actions, widest, horizon = np.zeros((3, infosets.players), np.int64)
    np.add.at(actions, sets["player"], sets["count"])
    np.maximum.at(widest, sets["player"], sets["count"])
    np.maximum.at(horizon, sets["player"], depths(infosets)[sets["first"]])
    return Shape(actions, np.maximum(widest, 1), horizon)
