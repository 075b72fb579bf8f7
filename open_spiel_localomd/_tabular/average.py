"""The exact time average of realization plans, kept lazily.

A row's `weight` is its summed plan; a root's is the total weight of the rounds. A
set's policy is constant between its updates, so it need not be added every round:
the set owes its rows whatever its parent row has gained since it last `settled`.
Learners settle top down along their episode, before any policy on it moves.
Readers settle the same debts on the side, and write nothing.

A *shared* set has many parents, and so no plan. It adds its policy to its weights
whenever its player meets it as an opponent, as external sampling does.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.flat.twins import mix_twins, twins_of
from open_spiel_localomd._rules.base import Step, Work
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import few, wide
from open_spiel_localomd._runtime.jit import inline, kernel


@inline
def settle(work: Work, step: Step, parent: int) -> None:
    stat = work.stats[step.set]
    reached = work.rows[parent].weight
    owed = reached - stat.settled
    stat.settled = reached
    for a in range(few(step.size)):
        row = work.rows[step.first + a]
        row.weight += owed * row.prob


class Sums(NamedTuple):
    """The columns that a reader needs, whatever else the rule keeps."""

    sets: Array
    settled: Array
    prob: Array
    weight: Array
    shared: int  # Whether the sets are shared, and so owe nothing.


@inline
def _settled_weight(sums: Sums, x: int, row: int, reached: float) -> float:
    owed = 0.0 if sums.shared else reached - sums.settled[x]
    return sums.weight[row] + owed * sums.prob[row]


@inline
def _read(sums: Sums, x: int, reached: float, average: bool, policy: Array) -> None:
    """Writes the average or current policy of a set whose parent has this plan."""
    first = sums.sets[x].first
    total = 0.0
    current = 0.0
    for a in range(len(policy)):
        policy[a] = _settled_weight(sums, x, first + a, reached)
        total += policy[a]
        current += sums.prob[first + a]
    for a in range(len(policy)):
        known = average and total > 0
        policy[a] = policy[a] / total if known else sums.prob[first + a] / current


@kernel
def read_all(sums: Sums, average: bool) -> tuple[Array, Array]:
    """The average or current policy, and the summed plan, of every row."""
    policy = np.ones(len(sums.prob))
    plan = np.empty(len(sums.prob))
    for row in range(len(plan)):
        plan[row] = sums.weight[row]
    for x in range(len(sums.sets)):
        entry = sums.sets[x]
        reached = plan[entry.parent]
        end = entry.first + entry.count
        _read(sums, x, reached, average, policy[entry.first : end])
        for row in range(entry.first, end):
            plan[row] = _settled_weight(sums, x, row, reached)
    return policy, plan


@inline
def _owner(sets: Array, row: int) -> int:
    """The set that a row belongs to, or -1 for a root."""
    low = -1
    high = len(sets)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sets[middle].first <= row else (low, middle)
    return low


@kernel
def _reach(sums: Sums, x: int) -> float:
    """The summed plan of the parent row of set `x`, settled from the root down."""
    path = [x]
    while path[-1] >= 0:
        path.append(_owner(sums.sets, wide(sums.sets[path[-1]].parent)))
    reached = sums.weight[sums.sets[x].player]
    for i in range(len(path) - 2, 0, -1):
        row = wide(sums.sets[path[i - 1]].parent)
        reached = _settled_weight(sums, path[i], row, reached)
    return reached


@kernel
def read_one(sums: Sums, head: int, average: bool) -> Array:
    """The average or current policy at a set, merged with its twins."""
    twins = twins_of(sums.sets, head)
    reaches = np.empty(len(twins))
    policies = np.empty((len(twins), sums.sets[head].count))
    for i, x in enumerate(twins):
        reaches[i] = _reach(sums, x)
        _read(sums, x, reaches[i], average, policies[i])
    return mix_twins(reaches, policies) if len(twins) > 1 else policies[0]
