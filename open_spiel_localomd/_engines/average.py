"""The exact time average of realization plans, kept lazily.

A row's `weight` is its summed plan; a root's is the total weight of the rounds. A
set's policy is constant between its updates, so it need not be added every round:
the set owes its rows whatever its parent row has gained since it last `settled`.
Learners settle top down along their episode, before any policy on it moves.
Readers settle the same debts on the side, and write nothing.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._jit import Array, few, inline, kernel
from open_spiel_localomd._rules.base import Step, Work


@inline
def settle(work: Work, step: Step, parent: int) -> None:
    stat = work.stats[step.set]
    reached = work.rows[parent].weight
    owed = reached - stat.settled
    stat.settled = reached
    for a in range(few(step.size)):
        row = work.rows[step.first + a]
        row.weight += owed * row.prob


class Ledger(NamedTuple):
    """The columns that a reader needs, whatever else the rule keeps."""

    sets: Array
    settled: Array
    prob: Array
    weight: Array


@inline
def _settled_weight(ledger: Ledger, x: int, row: int, reached: float) -> float:
    return ledger.weight[row] + (reached - ledger.settled[x]) * ledger.prob[row]


@kernel
def read_all(ledger: Ledger, average: bool) -> tuple[Array, Array]:
    """The average or current policy, and the summed plan, of every row."""
    policy, plan = np.ones(len(ledger.prob)), np.empty(len(ledger.prob))
    for row in range(len(plan)):
        plan[row] = ledger.weight[row]
    for x in range(len(ledger.sets)):
        entry = ledger.sets[x]
        total = current = 0.0
        for row in range(entry.first, entry.first + entry.count):
            plan[row] = _settled_weight(ledger, x, row, plan[entry.parent])
            total += plan[row]
            current += ledger.prob[row]
        for row in range(entry.first, entry.first + entry.count):
            known = average and total > 0
            policy[row] = plan[row] / total if known else ledger.prob[row] / current
    return policy, plan


@inline
def _owner(sets: Array, row: int) -> int:
    """The set that a row belongs to, or -1 for a root."""
    low, high = -1, len(sets)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sets[middle].first <= row else (low, middle)
    return low


@kernel
def _reach(ledger: Ledger, x: int) -> float:
    """The summed plan of the parent row of set `x`, settled from the root down."""
    line = [x]
    while line[-1] >= 0:
        line.append(_owner(ledger.sets, ledger.sets[line[-1]].parent + 0))
    reached = ledger.weight[ledger.sets[x].player]
    for i in range(len(line) - 2, 0, -1):
        row = ledger.sets[line[i - 1]].parent + 0
        reached = _settled_weight(ledger, line[i], row, reached)
    return reached


@kernel
def read_one(ledger: Ledger, x: int, average: bool) -> Array:
    """The policy at set `x`, merged with its twins as `treeplex.merge_twins` does."""
    count = ledger.sets[x].count
    weighted, plain = np.zeros(count), np.zeros(count)
    while True:
        reached = _reach(ledger, x)
        for a in range(count):
            row = ledger.sets[x].first + a
            plain[a] += ledger.prob[row]
            if average:
                weighted[a] += _settled_weight(ledger, x, row, reached)
            else:
                weighted[a] += reached * ledger.prob[row]
        x = ledger.sets[x].twin
        if x == 0:
            mix = weighted if weighted.sum() > 0 else plain
            total = mix.sum()
            for a in range(count):
                mix[a] /= total
            return mix
