"""What a game does not say about itself, found out by playing it a little."""

import concurrent.futures
import itertools
import random
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.inspection import kinds, playouts
from open_spiel_localomd._game.loading.strings import LOAD_ERRORS, load_string
from open_spiel_localomd._game.stderr import quiet

_PLAYOUTS, _STEPS, _SECONDS = 16, 200, 0.25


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


def has_information_states(game: pyspiel.Game) -> bool:
    return provides(game, "information_state_string")


def best_string(game: pyspiel.Game, state: pyspiel.State) -> str:
    """The mover's information state, or else its observation, or else nothing."""
    for method in ("information_state_string", "observation_string"):
        if provides(game, method):
            return getattr(state, method)(state.current_player())
    return ""


def view(game: pyspiel.Game, state: pyspiel.State) -> tuple[Any, ...]:
    """All that a solver is told of a state. The first entry is the player."""
    player = playouts.mover(state)
    if player == kinds.TERMINAL:
        return player, state.returns()
    if player == kinds.CHANCE:
        return player, playouts.outcomes(game, state)
    return player, best_string(game, state), state.legal_actions()


def same_views(ours: Iterable[Any], theirs: Iterable[Any]) -> bool:
    """Whether the views agree, as far as both go. NaN counts as equal to itself."""
    for first, second in zip(ours, theirs, strict=False):
        if first[0] != second[0]:
            return False
        if first[0] >= 0 or isinstance(first[1], list):
            if first != second and repr(first) != repr(second):
                return False
        elif first[1] is not second[1] and not np.array_equal(first[1], second[1]):
            return False
    return True


def sample(
    game: pyspiel.Game, most_playouts: int, most_steps: int, most_listed: float = np.inf
) -> Iterator[tuple[Any, ...]]:
    """The views along some fixed playouts.

    It ends early, at a leaf, once they have listed so many actions and outcomes.
    """
    draw, listed = random.Random(0).random, 0
    runs = (playouts.playout(game, draw) for _ in range(most_playouts))
    for state in itertools.islice(itertools.chain(*runs), most_steps):
        yield (seen := view(game, state))
        listed += len(seen[-1])
        if listed > most_listed and seen[0] == kinds.TERMINAL:
            return


@memo.once
def calls_python(game: pyspiel.Game) -> bool:
    """Whether the game is written in Python, or wraps one that is."""

    def profile() -> bool:
        events: set[str] = set()
        sys.setprofile(lambda _, event, __: events.add(event))
        try:
            state = game.new_initial_state()
            if not state.is_chance_node():  # Listing a deal can be slow.
                state.legal_actions()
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


def reloaded(game: pyspiel.Game) -> pyspiel.Game | None:
    parameters = parameters_of(game)  # A string rounds the numbers among them.
    copies = reloads(str(game), parameters)
    return next((copy for copy in copies if parameters_of(copy) == parameters), None)


@memo.once
def draws_its_payoffs(game: pyspiel.Game) -> bool:
    """Whether a leaf's payoff depends on which leaves were asked about before it.

    `add_noise` is such a game. Two loads of it are different games. Only a game in
    C++ that takes a seed is tried: any other that differs so has its own randomness.
    """
    seeded = type(game).__module__ == "pyspiel" and "seed" in str(game.get_parameters())
    if kinds.has_sampled_chance(game) or not seeded:
        return False
    if (first := reloaded(game)) is None or (second := reloaded(game)) is None:
        return False
    # Both copies play the same two leaves, by the first deal that `game` has listed.
    ends: list[list[pyspiel.State]] = []
    for copy in (first, second):
        draw, leaves = random.Random(0).random, dict[Any, pyspiel.State]()
        for _ in range(_PLAYOUTS):
            if len(leaves) < 2:
                leaf = copy.new_initial_state()
                while not leaf.is_terminal():
                    leaf.apply_action(playouts.random_action(game, leaf, draw()))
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
    copies = [reloaded(game) for _ in range(count)]
    if None in copies:
        return []
    try:
        with quiet():
            end = time.process_time() + _SECONDS
            ours, theirs = (sample(g, _PLAYOUTS, _STEPS) for g in (copies[0], game))
            in_time = itertools.takewhile(lambda _: time.process_time() < end, ours)
            same = same_views(in_time, theirs)
        return copies if same and not draws_its_payoffs(game) else []
    except LOAD_ERRORS:  # Training will meet the error too, and report it.
        return []
