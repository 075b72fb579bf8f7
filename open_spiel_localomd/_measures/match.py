"""Plays one policy against another, where NashConv is out of reach."""

import math
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.inspection import (
    playouts,
    requirements,
    traits,
)
from open_spiel_localomd._measures import estimates
from open_spiel_localomd._measures.estimates import Estimate
from open_spiel_localomd._measures.seating import Played, Seating, is_network
from open_spiel_localomd._policies import reading
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array


class Match(NamedTuple):
    """A policy's return in game units: over all seats equally, and in each."""

    overall: Estimate
    seats: tuple[Estimate, ...]


def _play(
    game: pyspiel.Game, seated: list[Any], rng: random.Random
) -> tuple[list[float], bool]:
    """An episode's returns, and whether any of its moves was left to luck."""
    state = game.new_initial_state()
    had_luck = False
    while not state.is_terminal():
        if state.is_chance_node():
            action = playouts.draw_outcome(game, state, rng.random())
            had_luck = True
        elif seated[state.current_player()] is None:
            legal = state.legal_actions()
            action = rng.choice(legal)
            had_luck |= len(legal) > 1
        else:
            policy = seated[state.current_player()]
            probabilities = reading.probabilities(policy, state, "A policy")
            outcomes = list(zip(state.legal_actions(), probabilities, strict=True))
            action = playouts.pick(outcomes, rng.random())
            had_luck |= max(probabilities) < 1
        state.apply_action(action)
    return state.returns(), had_luck


def _seated(ours: Any, theirs: Any, seat: int, players: int) -> list[Any]:
    return [ours if player == seat else theirs for player in range(players)]


def _one_by_one(
    game: pyspiel.Game, policy: Any, opponent: Any, episodes: int, seed: int
) -> Iterator[Played]:
    """Plays the episodes of each seat of `policy` in turn."""
    rng = random.Random(seed)
    players = game.num_players()
    for seat in range(players):
        seated = _seated(policy, opponent, seat, players)
        plays = [_play(game, seated, rng) for _ in range(episodes)]
        returns, had_luck = zip(*plays, strict=True)
        yield Played(returns=np.array(returns), had_luck=any(had_luck))


def _in_lock_step(
    game: pyspiel.Game, policy: Any, opponent: Any, episodes: int, seed: int
) -> Iterator[Played]:
    """As `_one_by_one`, with one pass through a network for many episodes."""
    rng = np.random.default_rng(seed)
    players = game.num_players()
    seating = Seating(game, [policy, opponent])
    ours, theirs = seating.responds
    for seat in range(players):
        yield seating.play(_seated(ours, theirs, seat, players), episodes, rng)


def _margin(
    game: pyspiel.Game, paid: Array, had_luck: bool, confidence: float
) -> float:
    episodes = len(paid)
    if not np.ptp(paid) and (had_luck or traits.of(game).has_own_randomness):
        return estimates.unseen_margin(game, episodes, confidence)
    quantile = estimates.student_quantile(episodes, confidence)
    return quantile * float(paid.std(ddof=1)) / math.sqrt(episodes)


def head_to_head(
    game: pyspiel.Game,
    policy: Any,
    opponent: Any = None,
    *,
    episodes: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
) -> Match:
    """The mean return of `policy` when `opponent` holds every other seat.

    Either may be any Python or C++ OpenSpiel policy; the opponent is uniform by
    default. `episodes` are played in each seat. Intervals are Student's, and
    assume that the episodes have met every payoff that matters. A good result
    against one opponent does not show that a policy is hard to exploit.

    >>> from open_spiel_localomd import LocalOMDSolver
    >>> game = pyspiel.load_game("leduc_poker")
    >>> solver = LocalOMDSolver(game, seed=0)
    >>> solver.run(50_000)
    >>> result = head_to_head(game, solver.average_policy()).overall
    >>> result.mean - result.margin > 0
    True
    """
    requirements.check_game(game)
    reading.check_policy("policy", policy)
    if opponent is not None:
        reading.check_policy("opponent", opponent)
    episodes = checks.integer("episodes", episodes, 2)
    confidence = checks.positive("confidence", confidence, below=1)
    seed = checks.integer("seed", seed)
    play = _in_lock_step if is_network(policy) or is_network(opponent) else _one_by_one

    returns = np.empty((game.num_players(), episodes))
    margins = []
    with reading.renormalising():
        for seat, played in enumerate(play(game, policy, opponent, episodes, seed)):
            returns[seat] = played.returns[:, seat]
            margins.append(_margin(game, returns[seat], played.had_luck, confidence))
    overall = Estimate(
        mean=float(returns.mean()), margin=math.hypot(*margins) / len(margins)
    )
    seats = tuple(map(Estimate, returns.mean(axis=1).tolist(), margins))
    return Match(overall=overall, seats=seats)
