"""Lays out a game's sequences and payoffs for quick passes, on any number of threads.

Only *free* sets have sequences here. A set with one action, or one that the user has
fixed, is folded into the payoffs as chance is.

A player's *trunk* is its sets that have a large share of its sequences below them. The
rest hang from the trunk in *branches*, which threads divide among themselves. The
trunk does not depend on the threads, and so neither does the order of any sum.
"""

from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._exact import payoffs
from open_spiel_localomd._exact.form import SequenceForm
from open_spiel_localomd._exact.locks import Locks
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

SET = np.dtype([("first", "u4"), ("count", "u4"), ("parent", "u4")])
# A trunk, or one thread's branches. Each field is a range: its start and its end.
PART = np.dtype([(name, "i8", 2) for name in ("sets", "sequences", "columns", "roots")])
_BRANCHES = 32  # A branch has at most one in so many of its player's sequences.
_LEAST_SHARE = 20_000  # A thread with fewer leaves would mostly wait for the others.

_NO_TERMS = payoffs.Terms(np.zeros((2, 0), np.int32), np.zeros(0), np.zeros((0, 2)))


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
    rows: Array  # Each sequence's row in the form.
    unit: float  # Of the payoffs here, in game units.
    # If the payoffs are an operator, the layout has none of them. Each player then has
    # one of its own, from the whole plan to the whole utilities.
    operators: tuple[Any, ...] = ()


@kernel
def _preorder(
    sets: Array, is_free: Array, above: Array, held: Array, size: Array, place: Array
) -> None:
    """For each set, its subtree's sequences and where they start, depth first.

    `above` becomes each row's last free row: itself, an ancestor or its root. `held`
    becomes the probability of the moves from there on.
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
            if is_free[x]:
                held[row] = 1.0
            else:
                above[row] = above[entry.parent]
                held[row] *= held[entry.parent]


class _Order(NamedTuple):
    sets: Array  # SET records.
    rows: Array
    sequence_of: Array  # By row: the last free sequence on the way to it.
    held: Array  # By row: the probability of the moves since.
    trunks: Array  # [player, 2]: where its sequences start, and where its trunk's end.


def _order(form: SequenceForm, locks: Locks) -> _Order:
    """For each player: its empty sequence, its trunk, and then branch after branch."""
    records = form._sets.records
    is_free = ~locks.is_fixed & (records["count"] > 1)
    players = np.array(form._players)
    above = np.arange(form._sets.num_rows)
    held = locks.rows.copy()
    size, place = np.zeros((2, len(records)), np.int64)
    _preorder(records, is_free, above, held, size, place)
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
    sequence_of = np.zeros(form._sets.num_rows, np.int32)
    sequence_of[rows] = np.arange(len(rows))
    sets["parent"] = sequence_of[above[records["parent"][order]]]
    in_trunks = np.bincount(owner, counts * in_trunk, len(players)).astype(np.int64)
    trunks = np.column_stack([empty, empty + 1 + in_trunks])
    return _Order(sets, rows, sequence_of[above], held, trunks)


def _folded_terms(
    form: SequenceForm, order: _Order, is_raw: bool
) -> tuple[payoffs.Terms, float]:
    """Over the free sequences, and their unit."""
    terms = form._terms(is_centred=not is_raw)
    unit = 1.0 if is_raw else payoffs.unit_for(terms.returns)
    np.divide(terms.returns, unit, out=terms.returns)
    for rows in terms.rows:
        np.multiply(terms.odds, order.held[rows], out=terms.odds)
    return terms.renumbered(order.sequence_of), unit


def _folded_operators(
    form: SequenceForm, order: _Order, is_raw: bool
) -> tuple[tuple[Any, ...], float]:
    from scipy import sparse  # Here, to keep it out of start-up.
    from scipy.sparse.linalg import aslinearoperator

    size = len(order.rows)
    entries = order.held, (np.arange(form._sets.num_rows), order.sequence_of)
    unfolding = sparse.csr_array(entries, (form._sets.num_rows, size))
    own = [aslinearoperator(unfolding[rows]) for rows in form._rows]
    operators = [own[p].T @ form._matrices[p] @ own[1 - p] for p in range(2)]
    unit = 1.0 if is_raw else payoffs.unit_for(operators[0] @ np.ones(size))
    return tuple(each * (1 / unit) for each in operators), unit


def _cuts(starts: Array, end: int, work: Array, threads: int) -> Array:
    """Where each thread's branches start, so that all have about the same work."""
    edges = np.append(starts, end)
    done = np.cumsum(np.append(0, work))[edges]
    shares = np.linspace(done[0], done[-1], threads + 1)
    return edges[np.abs(done - shares[:, None]).argmin(axis=1)]


def _layout(order: _Order, terms: payoffs.Terms, threads: int) -> Layout:
    sets, rows, _, _, trunks = order
    threads = max(min(threads, len(terms.odds) // _LEAST_SHARE), 1)
    parts = np.zeros((len(trunks), 1 + threads), PART)
    roots: list[Array] = []
    others: list[Array] = []
    lengths, sequences, entries = [], [], []
    ends = np.append(trunks[1:, 0], len(rows))
    for player, ((start, trunk_end), end) in enumerate(zip(trunks, ends, strict=True)):
        in_branch = (trunk_end <= sets["first"]) & (sets["first"] < end)
        own_roots = np.flatnonzero(in_branch & (sets["parent"] < trunk_end))
        parts["roots"][player, 0] = np.cumsum([sum(map(len, roots)), len(own_roots)])
        roots.append(own_roots)
        distinct, matrix = terms.matrix(player, len(rows))
        # Columns of one length follow each other, so the processor foresees their ends.
        by_length = np.argsort(np.diff(matrix.indptr), kind="stable")
        distinct, matrix = distinct[by_length], matrix[by_length]
        # A sequence costs about as much as ten entries.
        work = 10 + np.bincount(matrix.indices, minlength=len(rows))
        cuts = start, *_cuts(sets["first"][own_roots], end, work, threads)
        for part, low, high in zip(parts[player], cuts, cuts[1:], strict=False):
            block = matrix[:, low:high]
            used = np.flatnonzero(np.diff(block.indptr))
            part["sequences"] = low, high
            part["sets"] = sets["first"].searchsorted([low, high])
            part["columns"] = np.cumsum([sum(map(len, others)), len(used)])
            others.append(distinct[used])
            lengths.append(np.diff(block.indptr)[used])
            sequences.append(block.indices + low)
            entries.append(block.data)

    return Layout(
        sets=sets,
        parts=parts,
        roots=np.concatenate(roots),
        others=np.ascontiguousarray(np.concatenate(others), np.uint32),
        starts=np.cumsum(np.concatenate([[0], *lengths])).astype(np.uint64),
        sequences=np.concatenate(sequences).astype(np.uint32),
        payoffs=np.concatenate(entries),
    )


def _new_game(form: SequenceForm, locks: Locks, threads: int, is_raw: bool) -> Game:
    order = _order(form, locks)
    if form._is_operator:
        operators, unit = _folded_operators(form, order, is_raw)
        return Game(_layout(order, _NO_TERMS, 1), order.rows, unit, operators)
    terms, unit = _folded_terms(form, order, is_raw)
    return Game(_layout(order, terms, threads), order.rows, unit)


def lay_out(
    form: SequenceForm, locks: Locks, threads: int = 1, is_raw: bool = False
) -> Game:
    """Raw payoffs are the game's own. Otherwise they are centred, and in a `unit`."""
    if locks.is_fixed.any():
        return _new_game(form, locks, threads, is_raw)
    if (threads, is_raw) not in form._layouts:
        form._layouts[threads, is_raw] = _new_game(form, locks, threads, is_raw)
    return form._layouts[threads, is_raw]
