"""Plays one policy against another, where NashConv is out of reach."""

import math
import random
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.inspection import playouts, randomness, requirements
from open_spiel_localomd._measures import estimates
from open_spiel_localomd._measures.estimates import Estimate
from open_spiel_localomd._measures.seating import Seating, is_network
from open_spiel_localomd._neural import sizing
from open_spiel_localomd._policies import reading
from open_spiel_localomd._runtime import checks


class Match(NamedTuple):
    """A policy's return in game units: over all seats equally, and in each."""

    overall: Estimate
    seats: tuple[Estimate, ...]


def _play(
    game: pyspiel.Game, seated: list[Any], rng: random.Random
) -> tuple[list[float], bool]:
    """An episode's returns, and whether any of its moves was left to luck."""
    state, lucky = game.new_initial_state(), False
    while not state.is_terminal():
        if state.is_chance_node():
            action, lucky = playouts.draw_outcome(game, state, rng.random()), True
        elif (policy := seated[state.current_player()]) is None:
            action = rng.choice(legal := state.legal_actions())
            lucky |= len(legal) > 1
        else:
            odds = reading.probabilities(policy, state, "A policy")
            outcomes = list(zip(state.legal_actions(), odds, strict=True))
            action = playouts.pick(outcomes, rng.random())
            lucky |= max(odds) < 1
        state.apply_action(action)
    return state.returns(), lucky


def _one_by_one(
    game: pyspiel.Game, pair: tuple[Any, Any], episodes: int, seed: int
) -> Iterator[tuple[Any, bool]]:
    """For each seat of the first policy, its returns and whether luck had a part."""
    rng, seats = random.Random(seed), range(game.num_players())
    for seat in seats:
        seated = [pair[p != seat] for p in seats]
        plays = [_play(game, seated, rng) for _ in range(episodes)]
        yield [paid[seat] for paid, _ in plays], plays[0][1]


def _in_lock_step(
    game: pyspiel.Game, pair: tuple[Any, Any], episodes: int, seed: int
) -> Iterator[tuple[Any, bool]]:
    """As `_one_by_one`, with one pass through a network for many episodes."""
    form, seating = sizing.required_form(game), Seating(game, pair)
    rng, seats = np.random.default_rng(seed), range(game.num_players())
    for seat in seats:
        seated = [seating.responds[p != seat] for p in seats]
        returns, lucky = seating.returns(form, seated, episodes, rng)
        yield returns[:, seat], lucky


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
    seed, players, pair = (
        checks.integer("seed", seed),
        game.num_players(),
        (policy, opponent),
    )
    play = _in_lock_step if any(map(is_network, pair)) else _one_by_one

    returns, margins = np.empty((players, episodes)), []
    for seat, (paid, lucky) in enumerate(play(game, pair, episodes, seed)):
        returns[seat] = paid
        if not np.ptp(paid) and (lucky or randomness.is_own(game)):
            margins.append(estimates.unseen_margin(game, episodes, confidence))
        else:
            quantile = estimates.student_quantile(episodes, confidence)
            deviation = float(returns[seat].std(ddof=1))
            margins.append(quantile * deviation / math.sqrt(episodes))
    return Match(
        Estimate(float(returns.mean()), math.hypot(*margins) / players),
        tuple(map(Estimate, returns.mean(axis=1).tolist(), margins)),
    )
