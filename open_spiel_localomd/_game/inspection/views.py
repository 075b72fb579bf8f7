"""A *view* is all that a table is told of a state. Equal games give equal views."""

import itertools
import math
import random
from collections.abc import Iterator
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import chance, playouts
from open_spiel_localomd._runtime.checks import quiet

View = tuple[Any, ...]  # The player first, and last a list of actions or numbers.


@memo.once
def provides(game: pyspiel.Game, method: str) -> bool:
    """Whether states have this method. It is tried, since games' flags can be wrong.

    An error from the Python code of a user's game is let through.
    """
    state = playouts.first_decision(game)
    try:
        if state is not None:
            with quiet():
                getattr(state, method)(state.current_player())
    except (RuntimeError, AttributeError) as error:
        # OpenSpiel raises the second for a Python game that has no observer.
        if "make_py_observer" in str(error) or (
            isinstance(error, pyspiel.SpielError) and "implemented" in str(error)
        ):
            return False
        raise
    return True


def best_string(game: pyspiel.Game, state: pyspiel.State) -> str:
    """The mover's information state, or else its observation, or else nothing."""
    if provides(game, "information_state_string"):
        return playouts.information_state(state)
    if provides(game, "observation_string"):
        return state.observation_string(state.current_player())
    return ""


def view(game: pyspiel.Game, state: pyspiel.State) -> View:
    player = playouts.mover(state)
    if player == kinds.TERMINAL:
        return player, list(state.returns())
    if player == kinds.CHANCE:
        return player, chance.outcomes(game, state)
    return player, best_string(game, state), playouts.legal_actions(state)


def sample(
    game: pyspiel.Game,
    most_playouts: int,
    most_steps: int,
    most_listed: float = math.inf,
) -> Iterator[View]:
    """The views along some fixed playouts.

    It ends early, at a leaf, once they have listed so many actions and outcomes.
    """
    draw = random.Random(0).random
    runs = (playouts.playout(game, draw) for _ in range(most_playouts))
    listed = 0
    for state in itertools.islice(itertools.chain(*runs), most_steps):
        seen = view(game, state)
        yield seen
        listed += len(seen[-1])
        if listed > most_listed and seen[0] == kinds.TERMINAL:
            return
