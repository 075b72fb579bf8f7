"""Quantities of the players' own trees of sets: sizes, κ, depths and plans."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import wide
from open_spiel_localomd._runtime.jit import kernel


@kernel
def sum_up(sets: Array, totals: Array) -> None:
    for x in range(len(sets) - 1, -1, -1):
        entry = sets[x]
        for row in range(entry.first, entry.first + entry.count):
            totals[entry.parent] += totals[row]


@kernel
def multiply_down(sets: Array, products: Array) -> None:
    for entry in sets:
        for row in range(entry.first, entry.first + entry.count):
            products[row] *= products[entry.parent]


@kernel
def moves_made(sets: Array, rows: int) -> Array:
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
def mix_twins(reaches: Array, policies: Array) -> Array:
    """The one distribution of some twins: their mean, weighted by their reach."""
    weighted = np.zeros(policies.shape[1])
    plain = np.zeros(policies.shape[1])
    for twin in range(len(reaches)):
        for a in range(len(plain)):
            weighted[a] += reaches[twin] * policies[twin, a]
            plain[a] += policies[twin, a]
    mix = weighted if weighted.sum() > 0 else plain
    total = mix.sum()
    for a in range(len(mix)):
        mix[a] /= total
    return mix


@kernel
def twins_of(sets: Array, head: int) -> list[int]:
    twins = [head]
    while sets[twins[-1]].twin:
        twins.append(wide(sets[twins[-1]].twin))
    return twins


@kernel
def _merge_twins(sets: Array, heads: Array, reach: Array, policy: Array) -> None:
    for head in heads:
        twins = twins_of(sets, head)
        count = sets[head].count
        reaches = np.empty(len(twins))
        policies = np.empty((len(twins), count))
        for i, x in enumerate(twins):
            reaches[i] = reach[sets[x].parent]
            for a in range(count):
                policies[i, a] = policy[sets[x].first + a]
        mix = mix_twins(reaches, policies)
        for x in twins:
            for a in range(count):
                policy[sets[x].first + a] = mix[a]


def sum_below(infosets: InfoSets, per_row: Array) -> Array:
    """For each row, the sum of `per_row` over itself and all rows after it."""
    totals = per_row.astype(np.float64)
    sum_up(infosets.records, totals)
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
    multiply_down(infosets.records, products)
    return products


def depths(infosets: InfoSets) -> Array:
    """For each row, how many moves its player has made: the paper's h."""
    return moves_made(infosets.records, infosets.num_rows)


def layer_policy(infosets: InfoSets, layer: Array) -> Array:
    """Bai et al.'s μ*ʰ, given which rows have depth h.

    It picks an action in proportion to the depth-h actions below it, at least 1.
    That makes it uniform from depth h on.
    """
    return infosets.normalised(np.maximum(sum_below(infosets, layer), 1.0))


def kappa(infosets: InfoSets, sampler: Array) -> tuple[Array, Array]:
    """κ(μˢ) for each player and κ(μˢ|x) for each set (the appendix's recursion)."""
    local = np.zeros(len(infosets))
    below = np.zeros(infosets.num_rows)
    _kappa(infosets.records, np.ascontiguousarray(sampler), local, below)
    return below[: infosets.players], local


def merge_twins(infosets: InfoSets, policy: Array, reach: Array) -> Array:
    """The policy with `mix_twins` at all twins, given the reach of each row."""
    if infosets.num_twins:
        heads = infosets.heads()
        policy = policy.copy()
        with_twins = heads[infosets.records["twin"][heads] > 0]
        _merge_twins(infosets.records, with_twins, reach, policy)
    return policy


class Shape(NamedTuple):
    """The sizes in the paper's theorems, for each player."""

    actions: Array  # A_X, all the player's actions.
    widest: Array  # A, the most actions at one set.
    horizon: Array  # H, the most moves in one episode.
    sets: Array  # |X|


def shape(infosets: InfoSets) -> Shape:
    sets = infosets.records
    actions, widest, horizon = np.zeros((3, infosets.players), np.int64)
    np.add.at(actions, sets["player"], sets["count"])
    np.maximum.at(widest, sets["player"], sets["count"])
    np.maximum.at(horizon, sets["player"], depths(infosets)[sets["first"]])
    counts = np.bincount(sets["player"], minlength=infosets.players)
    return Shape(actions, np.maximum(widest, 1), horizon, counts)
