"""Plays one policy against another, where NashConv is out of reach."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.seated_bots import new_bot
from open_spiel_localomd._game.inspection import (
    kinds,
    requirements,
    traits,
)
from open_spiel_localomd._measures import estimates, one_by_one
from open_spiel_localomd._measures.estimates import Estimate
from open_spiel_localomd._measures.seating import Played, Seating, is_network
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

Sides = tuple[Any, Any]  # The policy and its opponent.


class Match(NamedTuple):
    """A policy's return in game units: over all seats equally, and in each.

    A team's return is the mean of its members', and its seat is its first member's.
    """

    overall: Estimate
    seats: tuple[Estimate, ...]


def _checked_team(team: Any, players: int) -> list[int]:
    if team is None:
        return [0]
    if not isinstance(team, Iterable) or isinstance(team, str):
        raise TypeError(f"team must be a tuple of seats, such as (0, 2), not {team!r}.")
    seats = [checks.integer("A seat of team", each, 0, players - 1) for each in team]
    if not 0 < len(set(seats)) == len(seats) < max(players, 2):
        raise ValueError(
            f"team must name some of the {players} seats once each, and leave one "
            f"for the opponent, which {tuple(seats)} does not."
        )
    return seats


def _round_the_table(team: list[int], players: int) -> list[list[int]]:
    """The team's seats when its first member takes each seat in turn."""
    return [
        [(member - team[0] + seat) % players for member in team]
        for seat in range(players)
    ]


def _one_by_one(
    game: pyspiel.Game, sides: Sides, teams: list[list[int]], episodes: int, seed: int
) -> Iterator[Played]:
    """Plays so many episodes with our side in each of the `teams` of seats."""
    rng = random.Random(seed)
    players = range(game.num_players())

    def seated_as(side: Any, player: int) -> Any:
        if reading.needs_past(side) and _has_own_randomness(game):
            return side.bot(player, seed=rng.getrandbits(32))  # It remembers.
        return new_bot(side, player) if reading.is_bot(side) else side

    ours, theirs = ([seated_as(side, player) for player in players] for side in sides)
    for team in teams:
        seated = [ours[p] if p in team else theirs[p] for p in players]
        yield one_by_one.play(game, seated, episodes, rng)


def _in_lock_step(
    game: pyspiel.Game, sides: Sides, teams: list[list[int]], episodes: int, seed: int
) -> Iterator[Played]:
    """As `_one_by_one`, with one pass through a network for many episodes."""
    rng = np.random.default_rng(seed)
    seating = Seating(game, sides)
    ours, theirs = seating.responds
    for team in teams:
        seated = [ours if p in team else theirs for p in range(game.num_players())]
        yield seating.play(seated, episodes, rng)


def _quickest_form(game: pyspiel.Game, sides: Sides) -> pyspiel.Game:
    """A simultaneous game in turn-based form, if both sides can play that."""
    ours = [side for side in sides if isinstance(side, BasePolicy)]
    if not ours or not all(side in ours or reading.is_uniform(side) for side in sides):
        return game
    for policy in ours:  # It raises unless it is for this game.
        one_by_one.play(game, [policy] * game.num_players(), 1, random.Random(0))
    return ours[0].game


def _has_own_randomness(game: pyspiel.Game) -> bool:
    if kinds.is_simultaneous(game):  # The probes play turn-based games alone.
        return kinds.has_sampled_chance(game)
    return traits.of(game).has_own_randomness


def _margin(
    game: pyspiel.Game, paid: Array, had_luck: bool, confidence: float
) -> float:
    episodes = len(paid)
    if not np.ptp(paid) and (had_luck or _has_own_randomness(game)):
        return estimates.unseen_margin(game, episodes, confidence)
    quantile = estimates.student_quantile(episodes, confidence)
    return quantile * math.sqrt(estimates.Moments.of(paid).variance)


def head_to_head(
    game: pyspiel.Game,
    policy: Any,
    opponent: Any = None,
    *,
    episodes: int = 1000,
    confidence: float = 0.95,
    seed: int = 0,
    team: Sequence[int] | None = None,
) -> Match:
    """The mean return of `policy` when `opponent` holds every other seat.

    Either may be any Python or C++ OpenSpiel policy, or a function from a player to a
    `pyspiel.Bot`. The opponent is uniform by default. `episodes` are played in each
    seat. With a `team` such as (0, 2), `policy` fills those seats together, and they
    move round the table as one seat does. The game may have simultaneous moves.

    Intervals are Student's, and assume that the episodes have met every payoff that
    matters. A good result against one opponent does not show that a policy is hard
    to exploit.

    >>> from open_spiel_localomd import LocalOMDSolver
    >>> game = pyspiel.load_game("leduc_poker")
    >>> solver = LocalOMDSolver(game, seed=0)
    >>> solver.run(50_000)
    >>> result = head_to_head(game, solver.average_policy()).overall
    >>> result.mean - result.margin > 0
    True
    """
    requirements.check_game(game, may_be_simultaneous=True)
    reading.check_policy_or_bot("policy", policy)
    if opponent is not None:
        reading.check_policy_or_bot("opponent", opponent)
    episodes = checks.integer("episodes", episodes, 2)
    confidence = checks.positive("confidence", confidence, below=1)
    seed = checks.integer("seed", seed)
    players = game.num_players()
    teams = _round_the_table(_checked_team(team, players), players)
    sides = policy, opponent
    if kinds.is_simultaneous(game):
        game = _quickest_form(game, sides)
    needs_states = kinds.is_simultaneous(game) or any(map(reading.is_bot, sides))
    is_batched = any(map(is_network, sides)) and not needs_states
    play = _in_lock_step if is_batched else _one_by_one

    returns = np.empty((players, episodes))
    margins = []
    with reading.renormalising():
        for seat, played in enumerate(play(game, sides, teams, episodes, seed)):
            returns[seat] = played.returns[:, teams[seat]].mean(axis=1)
            margins.append(_margin(game, returns[seat], played.had_luck, confidence))
    overall = Estimate(
        mean=float(returns.mean()), margin=math.hypot(*margins) / len(margins)
    )
    seats = tuple(map(Estimate, returns.mean(axis=1).tolist(), margins))
    return Match(overall=overall, seats=seats)
