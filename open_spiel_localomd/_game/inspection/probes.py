"""Experiments on a game. `Traits` runs each of them once, and keeps the answers."""

import random
import time
from typing import NamedTuple

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import chance, playouts, views
from open_spiel_localomd._game.text.reloading import reloaded

# `replay` stops after an episode that passes either.
_STEPS = 4000
_SECONDS = 0.25
_LEAF_ATTEMPTS = 16


def _two_leaves(copy: pyspiel.Game, dealer: pyspiel.Game) -> list[pyspiel.State]:
    """Two different leaves of `copy`, always the same, or one if it finds no other.

    The `dealer` is the same game, and may have listed a wide first deal already.
    """
    draw = random.Random(0).random
    leaves: dict[tuple[int, ...], pyspiel.State] = {}
    for _ in range(_LEAF_ATTEMPTS):
        state = copy.new_initial_state()
        while not state.is_terminal():
            state.apply_action(playouts.random_action(dealer, state, draw()))
        leaves[tuple(state.history())] = state
        if len(leaves) == 2:
            break
    return list(leaves.values())


def draws_its_payoffs(game: pyspiel.Game) -> bool:
    """Whether two copies pay differently when asked about two leaves in either order.

    Only a game in C++ that takes a seed is tried: any other that differs so has its
    own randomness.
    """
    is_compiled = type(game).__module__ == "pyspiel"
    takes_seed = "seed" in str(game.get_parameters())
    if kinds.has_sampled_chance(game) or not (is_compiled and takes_seed):
        return False
    first_copy = reloaded(game)
    second_copy = reloaded(game)
    if first_copy is None or second_copy is None:
        return False
    forwards = [leaf.returns() for leaf in _two_leaves(first_copy, game)]
    backwards = [leaf.returns() for leaf in reversed(_two_leaves(second_copy, game))]
    return forwards != backwards[::-1]


class Replays(NamedTuple):
    """What some episodes of uniform play have shown."""

    differ: bool  # Whether the same actions have ever led to different states.
    returns: list[list[float]]  # Of each episode that ended.


def replay(game: pyspiel.Game) -> Replays:
    """Plays each episode twice, side by side, until two plays are seen to differ."""
    draw = random.Random(0).random
    deadline = time.process_time() + _SECONDS
    differ = kinds.has_sampled_chance(game)
    returns = []
    steps = 0
    if memo.calls_python(game):
        chance.trust_histories(game, False)
    while steps < _STEPS and time.process_time() < deadline:
        state = game.new_initial_state()
        twin = None if differ else game.new_initial_state()
        for _ in range(_STEPS):
            steps += 1
            if twin is not None:
                seen = views.view(game, state)
                if not views.are_equal(seen, views.view(game, twin)):
                    differ = True
                    twin = None
            if state.is_terminal():
                returns.append(state.returns())
                break
            action = playouts.random_action(game, state, draw())
            state.apply_action(action)
            if twin is not None:
                twin.apply_action(action)
        # A state that overrides `apply_action` has an empty history.
        chance.trust_histories(game, not differ and bool(state.history()))
    return Replays(differ=differ, returns=returns)
