"""Tells quickly whether a game's tree is too big to walk."""

import bisect
import itertools
import random

import pyspiel

_BEAM = 256


def exceeds(game: pyspiel.Game, limit: float) -> bool:
    """Whether the tree has, by estimate, more than `limit` histories.

    This is stochastic enumeration: a uniform sample of each level's histories gives
    the next level's size and sample. Unlike single playouts it does not miss the
    rare long lines that hold most of a tree. It is exact while levels are narrower
    than the beam, stops at the limit, and depends on no clock or user's seed.
    """
    rng = random.Random(0)
    level, total, weight = [game.new_initial_state()], 1.0, 1.0
    while level:
        menus = []
        for state in level:
            menus.append(state.legal_actions())
            total += weight * len(menus[-1])
            if total > limit:
                return True
        starts = [0, *itertools.accumulate(map(len, menus))]
        chosen = rng.sample(range(starts[-1]), min(_BEAM, starts[-1]))
        weight *= starts[-1] / max(len(chosen), 1)
        owners = [bisect.bisect(starts, child) - 1 for child in chosen]
        level = [
            level[i].child(menus[i][child - starts[i]])
            for i, child in zip(owners, chosen, strict=True)
        ]
        level = [state for state in level if not state.is_terminal()]
    return False
