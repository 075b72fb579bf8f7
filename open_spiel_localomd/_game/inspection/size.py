"""Estimates quickly how big a game's tree is."""

import bisect
import itertools
import random
from collections.abc import Callable, Sequence

import pyspiel

from open_spiel_localomd._game.inspection.playouts import Position, possible_actions

_BEAM = 256

ActionsAt = Callable[[pyspiel.Game, pyspiel.State], Sequence[int]]


def estimate(
    game: pyspiel.Game, limit: float, actions_at: ActionsAt = possible_actions
) -> float:
    """About how many histories the tree has, or some number over `limit`.

    This is stochastic enumeration: a uniform sample of each level's histories gives
    the next level's size and sample. Unlike single playouts it does not miss the
    rare long lines that hold most of a tree. It is exact while levels are narrower
    than the beam, stops at the limit, and depends on no clock or user's seed.
    """
    rng = random.Random(0)
    root = game.new_initial_state()  # Kept, since some games' clones point into it.
    level = [Position(root)]
    total = 1.0
    weight = 1.0
    while level:
        level = [each for each in level if not each.state.is_terminal()]
        action_lists = []
        for state, _ in level:
            action_lists.append(actions_at(game, state))
            total += weight * len(action_lists[-1])
            if total > limit:
                return total
        starts = [0, *itertools.accumulate(map(len, action_lists))]
        chosen = rng.sample(range(starts[-1]), min(_BEAM, starts[-1]))
        weight *= starts[-1] / max(len(chosen), 1)
        owners = [bisect.bisect(starts, child) - 1 for child in chosen]
        level = [
            level[i].child(game, action_lists[i][child - starts[i]])
            for i, child in zip(owners, chosen, strict=True)
        ]
    return total
