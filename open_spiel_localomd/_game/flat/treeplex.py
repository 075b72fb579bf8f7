"""The players' own trees of information sets, and their sizes, κ, depths and plans.

Every action of every set has a *row*. The paper calls it a sequence, (x, a). Rows 0
to `players - 1` are the players' empty sequences, the *roots*. A set always comes
after the set that owns its parent row, so one pass in order runs top down.
"""

from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel


def ranges(starts: Array, sizes: Array) -> Array:
    """The numbers of some ranges, end to end."""
    sizes = sizes.astype(np.int64)
    return np.repeat(starts - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())


class Treeplex:
    """Holds the sets as `index.SET` records. A policy has a number for each row."""

    def __init__(self, players: int, sets: Array) -> None:
        self.players = players
        self.sets = sets

    def __len__(self) -> int:
        return len(self.sets)

    @property
    def records(self) -> Array:
        return self.sets[: len(self)]

    @property
    def num_rows(self) -> int:
        return self.span(len(self) - 1).stop if len(self) else self.players

    def span(self, x: int) -> slice:
        """The rows of a set."""
        first = int(self.sets["first"][x])
        return slice(first, first + int(self.sets["count"][x]))

    def rows_of(self, sets: Array) -> Array:
        """The rows of some sets, end to end."""
        return ranges(self.sets["first"][sets], self.sets["count"][sets])

    def spread(self, per_set: Array, at_roots: Any = 1) -> Array:
        """Repeats a value for each set over its rows."""
        roots = np.full(self.players, at_roots, per_set.dtype)
        counts = np.append(np.ones(self.players, int), self.records["count"])
        return np.repeat(np.append(roots, per_set), counts)

    def owners(self) -> Array:
        """Each row's player."""
        return self.spread(self.records["player"], np.arange(self.players))

    def totals(self, per_row: Array) -> Array:
        """Sums a value for each row over each set."""
        return np.add.reduceat(per_row, self.records["first"])

    def uniform(self) -> Array:
        return self.spread(1.0 / self.records["count"])

    def normalised(self, weights: Array) -> Array:
        """The policy in proportion to the weights, and uniform where all are 0."""
        totals = self.spread(self.totals(weights), 0)
        return np.divide(weights, totals, out=self.uniform(), where=totals != 0)

    def faulty(self, policy: Array, tolerance: float) -> Array:
        """The sets at which somebody's numbers are no distribution."""
        sizes = self.totals(abs(policy))
        errors = abs(sizes - 1) + (sizes - self.totals(policy))
        return np.flatnonzero(~(errors < tolerance))

    def tidied(self, policy: Array) -> Array:
        """Without its rounding errors. Reading it again will not change its digits."""
        is_exact = policy.min() >= 0 and not len(self.faulty(policy, 1e-11))
        return policy if is_exact else self.normalised(np.maximum(policy, 0.0))


@kernel
def sum_up(sets: Array, totals: Array) -> None:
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
def _moves_made(sets: Array, rows: int) -> Array:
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


def sum_below(infosets: Treeplex, per_row: Array) -> Array:
    """For each row, the sum of `per_row` over itself and all rows after it."""
    totals = per_row.astype(np.float64)
    sum_up(infosets.records, totals)
    return totals


def subtree_actions(infosets: Treeplex) -> Array:
    """The paper's Aᵗ(x, a) for each row."""
    return sum_below(infosets, np.ones(infosets.num_rows, bool))


def balanced(infosets: Treeplex) -> Array:
    """The balanced policy μ*(a|x) = Aᵗ(x, a) / Aᵗ(x) (Remark on κ)."""
    return infosets.normalised(subtree_actions(infosets))


def plan(infosets: Treeplex, policy: Array) -> Array:
    """The realization plan: the product of `policy` from the root to each row."""
    products = policy.astype(np.float64)
    products[: infosets.players] = 1.0
    _multiply_down(infosets.records, products)
    return products


def depths(infosets: Treeplex) -> Array:
    """For each row, how many moves its player has made: the paper's h."""
    return _moves_made(infosets.records, infosets.num_rows)


def layer_policy(infosets: Treeplex, layer: Array) -> Array:
    """Bai et al.'s μ*ʰ, given which rows have depth h.

    It picks an action in proportion to the depth-h actions below it, at least 1.
    That makes it uniform from depth h on.
    """
    return infosets.normalised(np.maximum(sum_below(infosets, layer), 1.0))


def kappa(infosets: Treeplex, sampler: Array) -> tuple[Array, Array]:
    """κ(μˢ) for each player and κ(μˢ|x) for each set (the appendix's recursion)."""
    local = np.zeros(len(infosets))
    below = np.zeros(infosets.num_rows)
    _kappa(infosets.records, np.ascontiguousarray(sampler), local, below)
    return below[: infosets.players], local


class Shape(NamedTuple):
    """The sizes in the paper's theorems, for each player."""

    actions: Array  # A_X, all the player's actions.
    widest: Array  # A, the most actions at one set.
    horizon: Array  # H, the most moves in one episode.
    sets: Array  # |X|


def shape(infosets: Treeplex) -> Shape:
    sets = infosets.records
    actions, widest, horizon = np.zeros((3, infosets.players), np.int64)
    np.add.at(actions, sets["player"], sets["count"])
    np.maximum.at(widest, sets["player"], sets["count"])
    np.maximum.at(horizon, sets["player"], depths(infosets)[sets["first"]])
    counts = np.bincount(sets["player"], minlength=infosets.players)
    return Shape(actions, np.maximum(widest, 1), horizon, counts)
