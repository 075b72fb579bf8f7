"""Ours: makes a solution play well where play never gets to, at no cost in NashConv.

A player's decision is off the path in one of two ways. If only the other player avoids
it, it is played as is best against uniform play, unless that would make it worth the
other's while to come. If the player itself avoids it, nothing depends on it. It is then
played as is best if everybody makes small uniform mistakes.
"""

import numpy as np

from open_spiel_localomd._exact.learner import Learner
from open_spiel_localomd._game.flat import evaluation, treeplex
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.jit import kernel

# A probability is dropped below the first of these at which that does no harm.
_DUSTS = 1e-3, 1e-6, 1e-9, 1e-14, 1e-20
ROUNDING = 1e-15  # Of the payoffs' unit.
_TIE = 1e-12  # Values that differ by a smaller share are equal.
_MISTAKE = 1e-6  # The probability of one, at each decision.
_MOST_PASSES = 8


@kernel
def _respond(sets: Array, may_move: Array, values: Array, strategy: Array) -> None:
    """From the leaves up, keeps only the best actions. `values` start as utilities."""
    for x in range(len(sets) - 1, -1, -1):
        first = sets[x].first
        own = range(first, first + sets[x].count)
        if may_move[first]:
            best = first
            for a in own:
                best = a if values[a] > values[best] else best
            for a in own:
                if values[a] < values[best] - _TIE * abs(values[best]):
                    strategy[best] += strategy[a]
                    strategy[a] = 0.0
        for a in own:
            values[sets[x].parent] += strategy[a] * values[a]


def _best_values(learner: Learner, strategy: Array) -> Array:
    values = learner.utilities(learner.plan_of(strategy))
    evaluation.maximise(learner.game.layout.sets, values)
    return values


def _is_met(learner: Learner, plan: Array) -> Array:
    """By sequence: whether the others' plan leads to any payoff from its set on."""
    stakes = abs(learner.utilities(plan))
    treeplex.sum_up(learner.game.layout.sets, stakes)
    return learner.by_set(np.add, stakes) > 0


def _is_avoided(learner: Learner, strategy: Array) -> Array:
    """By sequence: whether its own player never comes to its set."""
    return learner.by_set(np.add, learner.plan_of(strategy)) == 0


def _punishing(learner: Learner, strategy: Array, uniform: Array) -> Array:
    sets = learner.game.layout.sets
    roots = learner.game.layout.parts["sequences"][:, 0, 0]
    before = _best_values(learner, strategy)
    against_uniform = learner.utilities(learner.plan_of(uniform))
    may_move = ~_is_met(learner, learner.plan_of(strategy))
    for _ in range(_MOST_PASSES):
        moved = strategy.copy()
        _respond(sets, may_move, against_uniform.copy(), moved)
        after = _best_values(learner, moved)
        if (after - before)[roots].max() <= ROUNDING / 4:
            return moved
        # The moves that would now be worth making lead to decisions that must stay.
        enough = np.minimum(*(learner.by_set(np.maximum, v) for v in (before, after)))
        tempting = learner.plan_of(uniform * (after >= enough - _TIE * abs(enough)))
        may_move &= ~_is_met(learner, tempting) | _is_avoided(learner, moved)
    return strategy


def _sensible(learner: Learner, strategy: Array, uniform: Array) -> Array:
    """Each pass answers the one before, which settles one more move from the end."""
    is_avoided = _is_avoided(learner, strategy)
    for _ in range(_MOST_PASSES):
        before, strategy = strategy, strategy.copy()
        trembling = learner.plan_of(before + _MISTAKE * (uniform - before))
        _respond(
            learner.game.layout.sets, is_avoided, learner.utilities(trembling), strategy
        )
        if np.array_equal(strategy, before):
            break
    return strategy


def improved(
    learner: Learner, strategy: Array, nash_conv: float
) -> tuple[Array, float]:
    """The new strategy, and its NashConv."""
    uniform = learner.uniform()
    allowed = max(nash_conv * (1 + _TIE), ROUNDING * learner.game.unit)
    for dust in _DUSTS:
        tried = learner.normalised(strategy * (strategy >= dust))
        if learner.scored(tried)[1] <= allowed:
            strategy = tried
            break
    if len(learner.game.layout.parts) == 2:
        tried = _punishing(learner, strategy, uniform)
        if learner.scored(tried)[1] <= allowed + ROUNDING * learner.game.unit:
            strategy = tried
    return learner.scored(_sensible(learner, strategy, uniform))
