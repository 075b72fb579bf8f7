"""Lays out a game's sequences and payoffs for quick passes, on any number of threads.

Only *free* sets have sequences here. A set with one action, or one that the user has
fixed, is folded into the payoffs as chance is.

A player's *trunk* is its sets that have a large share of its sequences below them. The
rest hang from the trunk in *branches*, which threads divide among themselves. The
trunk does not depend on the threads, and so neither does the order of any sum.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._exact.leaves import Leaves, leaves_of
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.tree import Tree
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

SET = np.dtype([("first", "u4"), ("count", "u4"), ("parent", "u4")])
# A trunk, or one thread's branches. Each field is a range: its start and its end.
PART = np.dtype([(name, "i8", 2) for name in ("sets", "sequences", "columns", "roots")])
_BRANCHES = 32  # A branch has at most one in so many of its player's sequences.
_LEAST_SHARE = 20_000  # A thread with fewer leaves would mostly wait for the others.


class Layout(NamedTuple):
    """All the players' sequences are numbered together, each player's in one range.

    A *column* is a sequence of each of the other players, with the entries of the
    payoff matrix that it has in one part.
    """

    sets: Array  # SET records, with parents before children.
    parts: Array  # [player, 1 + thread]: PART records, the trunk first.
    roots: Array  # The first set of each branch.
    others: Array  # [column, other player]: that player's sequence.
    starts: Array  # Where each column's entries start, and the last one's end.
    sequences: Array  # For each entry.
    payoffs: Array  # For each entry: the payoff in `Game.unit`s, times the odds.


class Game(NamedTuple):
    layout: Layout
    rows: Array  # Each sequence's row in the tree.
    unit: float  # A power of 2 near the payoffs' span, so that nothing overflows.


@kernel
def _preorder(
    sets: Array, is_free: Array, above: Array, size: Array, place: Array
) -> None:
    """For each set, its subtree's sequences and where they start, depth first.

    `above` becomes each row's last free row: itself, an ancestor or its root.
    """
    below = np.zeros(len(above), np.int64)
    for x in range(len(sets) - 1, -1, -1):
        for row in range(sets[x].first, sets[x].first + sets[x].count):
            size[x] += is_free[x] + below[row]
        below[sets[x].parent] += size[x]
    vacant = np.zeros(len(above), np.int64)  # The next place below each row.
    for x in range(len(sets)):
        entry = sets[x]
        place[x] = vacant[entry.parent]
        vacant[entry.parent] += size[x]
        start = place[x] + is_free[x] * entry.count
        for row in range(entry.first, entry.first + entry.count):
            vacant[row] = start
            start += below[row]
            if not is_free[x]:
                above[row] = above[entry.parent]


class _Order(NamedTuple):
    sets: Array  # SET records.
    rows: Array
    sequence_of: Array  # By row.
    trunks: Array  # [player, 2]: where its sequences start, and where its trunk's end.


def _order(infosets: InfoSets, is_free: Array) -> _Order:
    """For each player: its empty sequence, its trunk, and then branch after branch."""
    records = infosets.records
    players = np.arange(infosets.players)
    above = np.arange(infosets.num_rows)
    size, place = np.zeros((2, len(records)), np.int64)
    _preorder(records, is_free, above, size, place)

    owner = records["player"]
    counts = is_free * records["count"]
    totals = np.bincount(owner, counts, len(players)).astype(np.int64)
    in_trunk = size * _BRANCHES > totals[owner]
    order = np.lexsort((place, ~in_trunk, owner))
    order = order[is_free[order]]

    sets = np.zeros(len(order), SET)
    count = sets["count"] = counts[order].astype(np.int64)
    first = sets["first"] = np.cumsum(count) - count + owner[order] + 1
    empty = np.cumsum(totals) - totals + players
    rows = np.empty(len(players) + totals.sum(), np.int64)
    rows[empty] = players
    moves = np.delete(np.arange(len(rows)), empty)
    rows[moves] = moves + np.repeat(records["first"][order] - first, count)
    sequence_of = np.zeros(infosets.num_rows, np.int32)
    sequence_of[rows] = np.arange(len(rows))
    sets["parent"] = sequence_of[above[records["parent"][order]]]
    in_trunks = np.bincount(owner, counts * in_trunk, len(players)).astype(np.int64)
    return _Order(
        sets, rows, sequence_of, np.column_stack([empty, empty + 1 + in_trunks])
    )


def _in_units(returns: Array) -> tuple[Array, float]:
    """The returns, moved next to 0 if they are all on one side, and their unit."""
    nearest = np.clip(0.0, returns.min(axis=0), returns.max(axis=0))
    moved = returns - nearest
    unit = math.ldexp(0.5, math.frexp(np.abs(moved).max())[1])
    return np.divide(moved, unit, out=moved), unit


def _matrix(leaves: Leaves, player: int, size: int) -> tuple[Array, Any]:
    """The others' sequences in each column, and a matrix [column, own sequence]."""
    from scipy import sparse  # Here, to keep it out of start-up.

    payoffs = leaves.odds * leaves.returns[:, player]
    others = np.delete(leaves.rows, player, axis=0)
    if len(others) == 1:
        distinct = np.arange(size)[:, None]
        columns = others[0]
    else:
        columns = np.zeros(len(payoffs), np.int64)
        firsts = np.zeros(1, np.int64)
        for sequences in others:
            keys = columns * size + sequences
            _, firsts, columns = np.unique(keys, return_index=True, return_inverse=True)
        distinct = others[:, firsts].T
    entries = payoffs, (columns, leaves.rows[player])
    matrix = sparse.csr_array(entries, (len(distinct), size))
    matrix.eliminate_zeros()
    # Columns of one length follow each other, so the processor foresees their ends.
    order = np.argsort(np.diff(matrix.indptr), kind="stable")
    return distinct[order], matrix[order]


def _cuts(starts: Array, end: int, work: Array, threads: int) -> Array:
    """Where each thread's branches start, so that all have about the same work."""
    edges = np.append(starts, end)
    done = np.cumsum(np.append(0, work))[edges]
    shares = np.linspace(done[0], done[-1], threads + 1)
    return edges[np.abs(done - shares[:, None]).argmin(axis=1)]


def lay_out(tree: Tree, is_free: Array, held: Array, threads: int) -> Game:
    """`is_free` is by set. The others play the policy `held`, which is by row."""
    sets, rows, sequence_of, trunks = _order(tree.infosets, is_free)
    leaves = leaves_of(tree, is_free, held)
    returns, unit = _in_units(leaves.returns)
    leaves = Leaves(sequence_of[leaves.rows], leaves.odds, returns)
    threads = max(min(threads, len(returns) // _LEAST_SHARE), 1)

    parts = np.zeros((len(trunks), 1 + threads), PART)
    roots: list[Array] = []
    others: list[Array] = []
    lengths, sequences, payoffs = [], [], []
    ends = np.append(trunks[1:, 0], len(rows))
    for player, ((start, trunk_end), end) in enumerate(zip(trunks, ends, strict=True)):
        in_branch = (trunk_end <= sets["first"]) & (sets["first"] < end)
        own_roots = np.flatnonzero(in_branch & (sets["parent"] < trunk_end))
        parts["roots"][player, 0] = np.cumsum([sum(map(len, roots)), len(own_roots)])
        roots.append(own_roots)
        distinct, matrix = _matrix(leaves, player, len(rows))
        # A sequence costs about as much as ten entries.
        work = 10 + np.bincount(matrix.indices, minlength=len(rows))
        cuts = start, *_cuts(sets["first"][own_roots], end, work, threads)
        for part, (low, high) in zip(
            parts[player], itertools.pairwise(cuts), strict=True
        ):
            block = matrix[:, low:high]
            used = np.flatnonzero(np.diff(block.indptr))
            part["sequences"] = low, high
            part["sets"] = sets["first"].searchsorted([low, high])
            part["columns"] = np.cumsum([sum(map(len, others)), len(used)])
            others.append(distinct[used])
            lengths.append(np.diff(block.indptr)[used])
            sequences.append(block.indices + low)
            payoffs.append(block.data)

    layout = Layout(
        sets=sets,
        parts=parts,
        roots=np.concatenate(roots),
        others=np.ascontiguousarray(np.concatenate(others), np.uint32),
        starts=np.cumsum(np.concatenate([[0], *lengths])).astype(np.uint64),
        sequences=np.concatenate(sequences).astype(np.uint32),
        payoffs=np.concatenate(payoffs),
    )
    return Game(layout, rows, unit)
