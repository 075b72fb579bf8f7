"""Plays a game from Python, calling it as OpenSpiel's own algorithms do."""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo

_WIDE = 10_000  # A first deal with more outcomes is listed only once.


def mover(state: pyspiel.State) -> int:
    """The player to move, or a negative number if there is none."""
    return int(
        pyspiel.PlayerId.TERMINAL if state.is_terminal() else state.current_player()
    )


def information_state(state: pyspiel.State) -> str:
    """The string of the player to move. A Python game may insist on the player."""
    return state.information_state_string(state.current_player())


def pick(outcomes: Sequence[tuple[int, float]], u: float) -> int:
    """The action whose share of [0, 1) holds `u`."""
    for action, probability in outcomes:
        u -= probability
        if u < 0:
            return action
    return max(outcomes, key=lambda outcome: outcome[1])[0]  # Rounding left a gap.


def outcomes(game: pyspiel.Game, state: pyspiel.State) -> Any:
    """`state.chance_outcomes()`, but an [outcome, 2] array for a wide first deal.

    A poker subgame lists over a million deals, which takes as long as a round of
    MCCFR. That array is therefore kept.
    """
    kept = memo.of(game)
    if outcomes in kept and not state.history():
        return kept[outcomes]
    listed = state.chance_outcomes()
    if len(listed) > _WIDE and not state.history():
        flat = np.fromiter(itertools.chain.from_iterable(listed), float)
        listed = kept[outcomes] = flat.reshape(-1, 2)
    return listed


def possible_actions(game: pyspiel.Game, state: pyspiel.State) -> list[int]:
    """The legal actions, less any outcomes of probability 0."""
    if not state.is_chance_node():
        return state.legal_actions()
    listed = outcomes(game, state)
    if isinstance(listed, np.ndarray):
        return listed[listed[:, 1] > 0, 0].astype(np.int64).tolist()
    return [action for action, probability in listed if probability > 0]


def draw_outcome(game: pyspiel.Game, state: pyspiel.State, u: float) -> int:
    """`pick` at a chance node."""
    listed = outcomes(game, state)
    if not isinstance(listed, np.ndarray):
        return pick(listed, u)
    place = np.searchsorted(listed[:, 1].cumsum(), u, side="right")
    return int(listed[place if place < len(listed) else listed[:, 1].argmax(), 0])


def random_action(game: pyspiel.Game, state: pyspiel.State, u: float) -> int:
    """The move of chance or of a uniform player."""
    if state.is_chance_node():
        return draw_outcome(game, state, u)
    legal = state.legal_actions()
    if not legal:
        raise ValueError(
            f"The state after the moves {state.history()} has no legal action: fix "
            "legal_actions()."
        )
    return legal[int(u * len(legal))]


def playout(game: pyspiel.Game, draw: Callable[[], float]) -> Iterator[pyspiel.State]:
    """Yields one state object at each step of an episode of uniform play."""
    state = game.new_initial_state()
    yield state
    while not state.is_terminal():
        state.apply_action(random_action(game, state, draw()))
        yield state


def decisions(game: pyspiel.Game, draw: Callable[[], float]) -> Iterator[pyspiel.State]:
    """As `playout`, at the steps where a player moves."""
    return (state for state in playout(game, draw) if mover(state) >= 0)


def first_decision(game: pyspiel.Game) -> pyspiel.State | None:
    """A state in which a player moves, if one seeded playout meets any."""
    return next(decisions(game, random.Random(0).random), None)
