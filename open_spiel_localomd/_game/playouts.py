"""Plays a game from Python, calling it as OpenSpiel's own algorithms do."""

import random
from collections.abc import Callable, Iterator, Sequence

import pyspiel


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


def playout(game: pyspiel.Game, draw: Callable[[], float]) -> Iterator[pyspiel.State]:
    """Yields one state object at each step of an episode of uniform play."""
    state = game.new_initial_state()
    yield state
    while not state.is_terminal():
        if state.is_chance_node():
            state.apply_action(pick(state.chance_outcomes(), draw()))
        else:
            legal = state.legal_actions()
            if not legal:
                raise ValueError(f"{game} has a state with no legal action: {state}")
            state.apply_action(legal[int(draw() * len(legal))])
        yield state


def first_decision(game: pyspiel.Game) -> pyspiel.State | None:
    """A state in which a player moves, if one seeded playout meets any."""
    states = playout(game, random.Random(0).random)
    return next((state for state in states if mover(state) >= 0), None)
