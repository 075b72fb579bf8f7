"""What a game does not say about itself, found out by playing it a little."""

import concurrent.futures
import itertools
import random
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import pyspiel

from open_spiel_localomd._game import kinds, playouts
from open_spiel_localomd._game.stderr import quiet
from open_spiel_localomd._game.strings import LOAD_ERRORS, load_string

_PLAYOUTS, _STEPS = 16, 200


def sample(game: pyspiel.Game, most_playouts: int, most_steps: int) -> Iterator[Any]:
    """All that a solver would be told along some fixed playouts."""
    draw = random.Random(0).random
    runs = (playouts.playout(game, draw) for _ in range(most_playouts))
    for state in itertools.islice(itertools.chain(*runs), most_steps):
        player = playouts.mover(state)
        if player == kinds.TERMINAL:
            yield player, state.returns()
        elif player == kinds.CHANCE:
            yield player, state.chance_outcomes()
        else:
            yield player, playouts.information_state(state), state.legal_actions()


def calls_python(game: pyspiel.Game) -> bool:
    """Whether the game is written in Python, or wraps one that is."""

    def profile() -> bool:
        events: set[str] = set()
        sys.setprofile(lambda _, event, __: events.add(event))
        try:
            game.new_initial_state().legal_actions()
        finally:
            sys.setprofile(None)
        return "call" in events

    # In a thread of its own, to leave alone any profiler of the user's.
    with concurrent.futures.ThreadPoolExecutor(1) as thread:
        return thread.submit(profile).result()


def reloads(string: str, parameters: Mapping[str, Any]) -> Iterator[pyspiel.Game]:
    """What a game's string and its parameters load as, which may be another game."""
    own = {key: value for key, value in parameters.items() if key != "name"}
    for load in (
        lambda: load_string(string),
        lambda: pyspiel.load_game(parameters.get("name", ""), own),
    ):
        try:
            with quiet():
                game = load()
        except LOAD_ERRORS:
            continue
        yield game


def parameters_of(game: pyspiel.Game) -> dict[str, Any]:
    return {**game.get_parameters(), "name": game.get_type().short_name}


def _reloaded(game: pyspiel.Game) -> pyspiel.Game | None:
    parameters = parameters_of(game)  # A string rounds the numbers among them.
    copies = reloads(str(game), parameters)
    return next((copy for copy in copies if parameters_of(copy) == parameters), None)


def draws_its_payoffs(game: pyspiel.Game) -> bool:
    """Whether a leaf's payoff depends on which leaves were asked about before it.

    `add_noise` is such a game. Two loads of it are different games.
    """
    copies = [_reloaded(game), _reloaded(game)]
    if None in copies or kinds.has_sampled_chance(game):
        return False
    ends = []
    for copy in copies:  # Two different leaves, the same in both copies.
        draw, leaves = random.Random(0).random, dict[Any, pyspiel.State]()
        for _ in range(_PLAYOUTS):
            if len(leaves) < 2:
                *_, leaf = playouts.playout(copy, draw)
                leaves[tuple(leaf.history())] = leaf
        ends.append(list(leaves.values()))
    forwards = [leaf.returns() for leaf in ends[0]]
    return forwards != [leaf.returns() for leaf in reversed(ends[1])][::-1]


def private_copies(game: pyspiel.Game, count: int) -> list[pyspiel.Game]:
    """`count` objects of the same game that share no state, or none if that fails.

    A game may keep a cache or a generator that its states share, so a thread that
    runs without the GIL needs a copy of its own.
    """
    if not count or kinds.has_sampled_chance(game):
        return []
    copies = [_reloaded(game) for _ in range(count)]
    if None in copies:
        return []
    try:
        with quiet():
            ours, theirs = (
                list(sample(g, _PLAYOUTS, _STEPS)) for g in (copies[0], game)
            )
            return copies if ours == theirs and not draws_its_payoffs(game) else []
    except LOAD_ERRORS:  # Training will meet the error too, and report it.
        return []
