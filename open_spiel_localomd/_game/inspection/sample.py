"""Recorded random play, from which all that we know of a game is found.

Episodes are numbered, and each is played once. The game's traits need only the first
few, and a network's sizes and features go on to the later ones.
"""

import collections
import math
import random
import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds, memo
from open_spiel_localomd._game.inspection import chance, playouts, views
from open_spiel_localomd._game.text.reloading import reloaded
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
    legal: Sequence[int]  # Of a wide deal, only a range of that length.
    action: int
    seen: int  # A hash of the view before it.


class Episode(NamedTuple):
    steps: list[Step]
    returns: list[float] | None  # None if it was cut off.
    has_even_odds: bool  # At each of its chance nodes, the outcomes are equally likely.
    is_uniform: bool  # Otherwise its players like some actions far more than others.
    last_seen: int
    has_history: bool  # A state that overrides `apply_action` keeps none.


def _hashed(view: views.View) -> int:
    """The numbers go as text or as bytes, so that NaN equals itself."""
    *names, numbers = view
    is_wide = isinstance(numbers, np.ndarray)
    return hash((*names, numbers.tobytes() if is_wide else repr(numbers)))


def _play(game: pyspiel.Game, number: int) -> Episode:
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
    view = views.view(game, state)
    while view[0] != kinds.TERMINAL and len(steps) < _LONGEST_EPISODE:
        player, *_, legal = view
        if player >= 0 and legal:
            (action,) = generator.choices(legal, [likings[each] for each in legal])
        elif player < 0 and isinstance(legal, list):
            action = chance.pick(legal, generator.random())
            odds = [each for _, each in legal if each > 0]
            has_even_odds &= math.isclose(min(odds), max(odds))
            legal = [outcome for outcome, each in legal if each > 0]
        else:  # A wide deal, or a fault that this names.
            action = playouts.random_action(game, state, generator.random())
            legal = range(len(legal))
        steps.append(Step(player, legal, action, _hashed(view)))
        state.apply_action(action)
        view = views.view(game, state)
    return Episode(
        steps=steps,
        returns=view[1] if state.is_terminal() else None,
        has_even_odds=has_even_odds,
        is_uniform=not power,
        last_seen=_hashed(view),
        has_history=bool(state.history()),
    )


@memo.once
def copy_of(game: pyspiel.Game) -> pyspiel.Game | None:
    """What is played in the place of a C++ game whose generator play would move on."""
    has_generator = "seed" in str(game.get_parameters())
    has_generator |= kinds.has_sampled_chance(game)
    return reloaded(game) if has_generator and not memo.calls_python(game) else None


@memo.once
def episode(game: pyspiel.Game, number: int) -> Episode:
    return _play(copy_of(game) or game, number)


def is_repeatable(game: pyspiel.Game, episode: Episode) -> bool:
    """Whether its moves show the same again, in this object of the game."""
    state = game.new_initial_state()
    for step in episode.steps:
        if _hashed(views.view(game, state)) != step.seen:
            return False
        state.apply_action(step.action)
    return _hashed(views.view(game, state)) == episode.last_seen


@memo.once
def episodes(game: pyspiel.Game) -> list[Episode]:
    """The whole sample, which is smaller in a slow game.

    The clock ends it only at a power of two, and so seldom changes the result.
    """
    deadline = time.process_time() + _SECONDS
    played: list[Episode] = []
    moves = 0
    while len(played) < _EPISODES and moves <= _MOVES:
        if len(played).bit_count() == 1 and time.process_time() > deadline:
            progress.write(
                f"Examining {kinds.name_of(game)}, which is slow to play: "
                f"{len(played)} episodes will have to do.",
                sys.stderr,
            )
            break
        played.append(episode(game, len(played)))
        moves += len(played[-1].steps)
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

    for step, state in zip(episode.steps, states, strict=True):
        if playouts.mover(state) != step.player:
            return
        yield step, state
        if step.action not in playouts.possible_actions(game, state):
            return


def deck(game: pyspiel.Game) -> int:
    """The outcomes of the widest chance node if they could be cards, or else 0."""
    deals = (step.legal for step in episodes(game)[0].steps if step.player < 0)
    widest = max(deals, key=len, default=())
    if not LEAST_CARDS <= len(widest) <= MOST_CARDS:
        return 0
    return len(widest) if sorted(widest) == list(range(len(widest))) else 0
