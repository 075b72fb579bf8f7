"""Recorded random play, from which a game's traits and its features are found."""

import collections
import itertools
import math
import random
import sys
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import chance, playouts, views
from open_spiel_localomd._runtime import progress

_EPISODES = 512
_MOVES = 12_000  # No episode begins after so many,
_LONGEST_EPISODE = 10_000  # and none has more than so many.
_SECONDS = 2.0
_LIKING_POWER = 4
LEAST_CARDS = 16  # A network soon learns fewer one by one.
MOST_CARDS = 256


class Step(NamedTuple):
    player: int  # Negative for chance.
    legal: list[int]
    action: int
    seen: views.View  # Before it.


class Episode(NamedTuple):
    steps: list[Step]
    returns: list[float] | None  # None if it was cut off.
    has_even_odds: bool  # At each of its chance nodes, the outcomes are equally likely.
    is_uniform: bool  # Otherwise its players like some actions far more than others.
    last_seen: views.View
    has_history: bool  # A state that overrides `apply_action` keeps none.


def while_quick(game: pyspiel.Game, most: int, what: str) -> Iterator[int]:
    """Numbers so many episodes, or fewer of a slow game, which it then says.

    It stops only at a power of two, so that the clock seldom changes the result.
    """
    deadline = time.process_time() + _SECONDS
    for number in range(most):
        if number.bit_count() == 1 and time.process_time() > deadline:
            progress.write(
                f"Examining {kinds.name_of(game)}, which is slow to play: {number} "
                f"{what} will have to do.",
                sys.stderr,
            )
            return
        yield number


def _seen(game: pyspiel.Game, state: pyspiel.State) -> views.View:
    view = views.view(game, state)
    is_wide = isinstance(view[1], np.ndarray)
    return (view[0], hash(view[1].tobytes())) if is_wide else view


def play(game: pyspiel.Game, number: int, most_steps: int) -> Episode:
    """In every other episode, each action has a random weight throughout.

    Uniform play would hardly ever reach what follows a long run of passes.
    """
    generator = random.Random(number)
    power = _LIKING_POWER * (number % 2)
    likings: dict[int, float] = collections.defaultdict(
        lambda: (1 - generator.random()) ** power
    )
    steps: list[Step] = []
    has_even_odds = True
    state = game.new_initial_state()
    while (seen := _seen(game, state))[0] != kinds.TERMINAL and len(steps) < most_steps:
        player, *_, legal = seen
        if player >= 0 and legal:
            (action,) = generator.choices(legal, [likings[each] for each in legal])
        elif player < 0 and isinstance(legal, list):
            action = chance.pick(legal, generator.random())
            odds = [each for _, each in legal if each > 0]
            has_even_odds &= math.isclose(min(odds), max(odds))
            legal = [outcome for outcome, each in legal if each > 0]
        else:  # A wide deal, or a fault that this names.
            action = playouts.random_action(game, state, generator.random())
            legal = playouts.possible_actions(game, state)
        steps.append(Step(player, legal, action, seen))
        state.apply_action(action)
    returns = list(state.returns()) if state.is_terminal() else None
    end = seen, bool(state.history())
    return Episode(steps, returns, has_even_odds, not power, *end)


def is_repeatable(game: pyspiel.Game, episode: Episode) -> bool:
    state = game.new_initial_state()
    for step in episode.steps:
        if not views.are_equal(_seen(game, state), step.seen):
            return False
        state.apply_action(step.action)
    return views.are_equal(_seen(game, state), episode.last_seen)


@memo.once
def episodes(game: pyspiel.Game) -> list[Episode]:
    played = []
    moves = 0
    for number in while_quick(game, _EPISODES, "episodes"):
        played.append(play(game, number, _LONGEST_EPISODE))
        moves += len(played[-1].steps)
        if moves > _MOVES:
            break
    return played


def replay(game: pyspiel.Game, actions: list[int]) -> Iterator[pyspiel.State]:
    """One state object, before each action. The last, often slow, is never applied."""
    state = game.new_initial_state()
    for previous in [None, *actions][: len(actions)]:
        if previous is not None:
            state.apply_action(previous)
        yield state


def steps_of(
    game: pyspiel.Game, episode: Episode
) -> Iterator[tuple[Step, pyspiel.State]]:
    """Each step with its state, as far as a game's own randomness repeats them."""
    states = replay(game, [step.action for step in episode.steps])

    def is_repeated(pair: tuple[Step, pyspiel.State]) -> bool:
        step, state = pair
        if playouts.mover(state) != step.player:
            return False
        return step.action in playouts.possible_actions(game, state)

    return itertools.takewhile(is_repeated, zip(episode.steps, states, strict=True))


def deck(game: pyspiel.Game) -> int:
    """The outcomes of the widest chance node if they could be cards, or else 0."""
    deals = (step.legal for step in episodes(game)[0].steps if step.player < 0)
    widest = max(deals, key=len, default=[])
    if not LEAST_CARDS <= len(widest) <= MOST_CARDS:
        return 0
    return len(widest) if sorted(widest) == list(range(len(widest))) else 0
