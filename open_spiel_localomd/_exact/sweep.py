"""An iteration of any exact method, and all that a method has to provide.

In turn, each player multiplies its payoffs by the others' plans. It then goes over its
sets from the leaves up, takes the method's `step` at each, and renews its plan.
"""

from typing import NamedTuple

from open_spiel_localomd._exact.layout import Layout
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import release_gil, retake_gil
from open_spiel_localomd._runtime.intrinsics import few, natural, wide
from open_spiel_localomd._runtime.jit import (
    Part,
    Record,
    Ref,
    inline,
    interface,
    kernel,
    routine,
)
from open_spiel_localomd._runtime.team import Team, wait_for_all


class Set(NamedTuple):
    first: int  # Its sequences are `range(first, end)`.
    end: int
    parent: int


class Strategies(NamedTuple):
    """Each is by sequence, for all the players."""

    strategy: Array
    plan: Array
    utility: Array  # A step finds each action's counterfactual value here.
    total: Array  # The weighted sum of the plans.
    bias: Array  # What the utilities start from, before the product is added.


@interface
def weight(method: Part, t: int) -> float:
    """That of the plan which iteration t starts from, in the average."""
    return 0.0


@interface
def schedule(method: Part, t: int) -> tuple[float, float]:
    """Two numbers that all the steps of iteration t share."""
    return 1.0, 1.0


@interface
def step(method: Part, now: Strategies, x: Set, shared: tuple[float, float]) -> float:
    """Moves a set's strategy, and returns the value that its parent is to get."""
    raise NotImplementedError


@inline
def mean_utility(now: Strategies, x: Set) -> float:
    value = 0.0
    for a in range(x.first, few(x.end)):
        value += now.strategy[a] * now.utility[a]
    return value


class Run(NamedTuple):
    method: Part
    now: Strategies
    layout: Layout
    values: Array  # By set: what a branch's first set has yet to pass to the trunk.
    team: Team


@routine
def _multiply(layout: Layout, now: Strategies, part: Record, share: float) -> None:
    """Adds a part's plan to the average, and writes its utilities.

    Near an equilibrium most sequences are never played, and their columns cost nothing.
    """
    own = slice(part.sequences[0], part.sequences[1])
    plan, total, utility = now.plan[own], now.total[own], now.utility[own]
    bias = now.bias[own]
    for a in range(len(plan)):
        total[a] += share * plan[a]
        utility[a] = bias[a]
    _scatter(layout, now.plan, now.utility, part)


@routine
def _joint_reach(plan: Array, sequences: Array) -> float:
    reach = 1.0
    for sequence in sequences:
        reach *= plan[sequence]
    return reach


@routine
def _scatter(layout: Layout, plan: Array, utility: Array, part: Record) -> None:
    has_one_other = layout.others.shape[1] == 1
    for column in range(natural(part.columns[0]), part.columns[1]):
        if has_one_other:
            reach = plan[layout.others[column, 0]]
        else:
            reach = _joint_reach(plan, layout.others[column])
        if reach:
            for entry in range(layout.starts[column], layout.starts[column + 1]):
                utility[layout.sequences[entry]] += reach * layout.payoffs[entry]


@routine
def _go_up(ref: Ref, part: Record, shared: tuple[float, float]) -> None:
    method, now, layout, values, _ = ref[0]
    start = part.sequences[0]
    for i in range(part.sets[1] - 1, part.sets[0] - 1, -1):
        entry = layout.sets[natural(i)]
        first = wide(entry.first)
        parent = wide(entry.parent)
        if few(entry.count) == 2:  # With a constant size, the loops are compiled away.
            value = step(method, now, Set(first, first + 2, parent), shared)
        elif entry.count == 3:
            value = step(method, now, Set(first, first + 3, parent), shared)
        else:
            value = step(method, now, Set(first, first + entry.count, parent), shared)
        if parent >= start:
            now.utility[parent] += value
        else:
            values[i] = value


@routine
def _go_down(sets: Array, part: Record, strategy: Array, plan: Array) -> None:
    for i in range(natural(part.sets[0]), few(part.sets[1])):
        reach = plan[sets[i].parent]
        for a in range(wide(sets[i].first), wide(sets[i].first) + sets[i].count):
            plan[a] = reach * strategy[a]


def multiply(ref: Ref, plan: Array, utility: Array) -> None:
    """Adds all the players' utilities against any plan. `ref` holds a `Layout`."""
    for player in range(len(ref[0].parts)):
        for part in range(ref[0].parts.shape[1]):
            _scatter(ref[0], plan, utility, ref[0].parts[player, part])


def iterate(
    ref: Ref, thread: int, done: int, rounds: int, first: int, end: int
) -> None:
    """One thread's share of so many iterations, for the players from first to end.

    Thread 0 also has the trunks.
    """
    method, now, layout, values, team = ref[0]
    released = release_gil(team.api)
    for t in range(done + 1, done + rounds + 1):
        shared = schedule(method, t)
        for player in range(natural(first), end):
            trunk = layout.parts[player, 0]
            branches = layout.parts[player, 1 + thread]
            if thread == 0:
                _multiply(layout, now, trunk, weight(method, t))
            _multiply(layout, now, branches, weight(method, t))
            _go_up(ref, branches, shared)
            wait_for_all(team)
            if thread == 0:
                for root in layout.roots[trunk.roots[0] : trunk.roots[1]]:
                    now.utility[layout.sets[root].parent] += values[root]
                _go_up(ref, trunk, shared)
                _go_down(layout.sets, trunk, now.strategy, now.plan)
            wait_for_all(team)
            _go_down(layout.sets, branches, now.strategy, now.plan)
            wait_for_all(team)
    retake_gil(team.api, released)


@kernel
def follow(sets: Array, weights: Array, strategy: Array, plan: Array) -> None:
    """Makes the strategy proportional to any positive weights, and renews the plan."""
    for entry in sets:
        total = 0.0
        for a in range(entry.first, entry.first + few(entry.count)):
            total += weights[a]
        for a in range(entry.first, entry.first + entry.count):
            if total > 0:
                strategy[a] = weights[a] / total
            plan[a] = plan[entry.parent] * strategy[a]
