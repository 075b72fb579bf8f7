"""Plays a game from Python, calling it as OpenSpiel's own algorithms do."""

import numbers
import random
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import chance


def mover(state: pyspiel.State) -> int:
    """The player to move, or a negative number if there is none."""
    if state.is_terminal():
        return kinds.TERMINAL
    return kinds.CHANCE if state.is_chance_node() else int(state.current_player())


def _spelt(key: Any) -> str:
    """Two keys get one text exactly if a dict would take them for one."""
    if isinstance(key, tuple):
        return f"({', '.join(map(_spelt, key))})"
    if isinstance(key, frozenset):
        return f"{{{', '.join(sorted(map(_spelt, key)))}}}"
    if isinstance(key, numbers.Integral):
        return str(int(key))
    if isinstance(key, numbers.Real):
        return str(int(float(key)) if float(key).is_integer() else float(key))
    if isinstance(key, str):
        return repr(str(key))
    if isinstance(key, bytes | None):
        return repr(key)
    raise TypeError(
        f"information_state_string() gave a {type(key).__name__}: return a string, or "
        "a tuple of strings and numbers."
    )


def as_text(key: Any) -> str:
    """An information state. OpenSpiel's Python solvers also take a tuple as one."""
    return key if isinstance(key, str) else _spelt(key)


def information_state(state: pyspiel.State) -> str:
    """The string of the player to move. A Python game may insist on the player."""
    return as_text(state.information_state_string(state.current_player()))


def legal_actions(state: pyspiel.State) -> list[int]:
    """As a list of ints, whatever sequence a Python game gives."""
    legal = list(state.legal_actions())
    if legal and type(legal[0]) is not int:
        if not isinstance(legal[0], numbers.Integral):
            raise TypeError(
                f"legal_actions() gave the action {legal[0]!r}: number the actions."
            )
        return list(map(int, legal))
    return legal


def possible_actions(game: pyspiel.Game, state: pyspiel.State) -> Any:
    """The legal actions, less any outcomes of probability 0."""
    if state.is_chance_node():
        return chance.possible(game, state)
    return legal_actions(state)


Line = tuple[Any, int] | None  # The moves from the root: the line before, and the last.


def replayed(game: pyspiel.Game, line: Line) -> pyspiel.State:
    moves = []
    while line is not None:
        line, move = line
        moves.append(move)
    state = game.new_initial_state()
    for move in reversed(moves):
        state.apply_action(move)
    return state


class Position(NamedTuple):
    """A state, and the line that leads to it.

    A Python game's state is copied by playing that line again, and never cloned.
    OpenSpiel's clone empties any game object that the state holds, and its `child`
    passes over a state's own `apply_action`.
    """

    state: pyspiel.State
    line: Line = None

    def copy_of_state(self, game: pyspiel.Game) -> pyspiel.State:
        if memo.calls_python(game):
            return replayed(game, self.line)
        return self.state.clone()

    def child(self, game: pyspiel.Game, action: int) -> "Position":
        state = self.copy_of_state(game)
        state.apply_action(int(action))
        return Position(state, (self.line, int(action)))


def random_action(game: pyspiel.Game, state: pyspiel.State, u: float) -> int:
    """The move of chance or of a uniform player."""
    if state.is_chance_node():
        return chance.draw(game, state, u)
    legal = legal_actions(state)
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
