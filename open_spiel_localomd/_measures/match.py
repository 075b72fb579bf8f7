"""Plays one policy against another, where NashConv is out of reach."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.seated_bots import BotMaker
from open_spiel_localomd._game.inspection import requirements, traits
from open_spiel_localomd._measures import estimates
from open_spiel_localomd._measures.estimates import Estimate
from open_spiel_localomd._play import one_by_one
from open_spiel_localomd._play.seating import Played, Seating, is_network
from open_spiel_localomd._policies import reading
from open_spiel_localomd._policies.base import BasePolicy
from open_spiel_localomd._runtime import checks
from open_spiel_localomd._runtime.arrays import Array

Side = dict[int, Any]  # The policy or the bot for each seat that it can hold.
Sides = tuple[Side, Side]  # The policy's and its opponent's.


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


def _covers(policy: Any, player: int) -> bool:
    """OpenSpiel's best responses, and its tables of some players, hold few seats."""
    if hasattr(policy, "best_response_action"):
        return player == getattr(policy, "_player_id", player)
    return player in getattr(policy, "player_ids", [player])


def _by_seat(name: str, side: Any, players: int) -> Side:
    if not isinstance(side, list | tuple):
        reading.check_policy_or_bot(name, side)
        return {p: side for p in range(players) if _covers(side, p)}
    if len(side) != players:
        raise ValueError(f"{name} lists {len(side)} seats, and the game has {players}.")
    for each in side:
        reading.check_policy_or_bot(f"Each seat of {name}", each)
    return dict(enumerate(side))


def _members(sides: Sides) -> list[Any]:
    """Each policy or bot once."""
    return list({id(each): each for side in sides for each in side.values()}.values())


def _seated(sides: Sides, team: list[int], players: int) -> list[Any]:
    """Who sits in each seat. Raises `KeyError` if a side cannot fill one."""
    ours, theirs = sides
    return [ours[p] if p in team else theirs[p] for p in range(players)]


def _can_be_seated(sides: Sides, team: list[int], players: int) -> bool:
    ours, theirs = sides
    return all(p in (ours if p in team else theirs) for p in range(players))


def _one_by_one(
    game: pyspiel.Game, sides: Sides, teams: list[list[int]], episodes: int, seed: int
) -> Iterator[Played]:
    """Plays so many episodes with our side in each of the `teams` of seats."""
    rng = random.Random(seed)

    def ready(side: Side) -> Side:
        makers = {id(each): BotMaker(game, each) for each in side.values()}
        seats = dict(side)
        for player, each in side.items():
            if reading.needs_past(each) and _has_own_randomness(game):
                seats[player] = each.bot(player, rng.getrandbits(32))  # It remembers.
            elif reading.is_bot(each):
                seats[player] = makers[id(each)](player)
        return seats

    sides = ready(sides[0]), ready(sides[1])
    for team in teams:
        seated = _seated(sides, team, game.num_players())
        yield one_by_one.play(game, seated, episodes, rng)


def _in_lock_step(
    game: pyspiel.Game, sides: Sides, teams: list[list[int]], episodes: int, seed: int
) -> Iterator[Played]:
    """As `_one_by_one`, with one pass through a network for many episodes."""
    rng = np.random.default_rng(seed)
    members = _members(sides)
    seating = Seating(game, members)
    responds = dict(zip(map(id, members), seating.responds, strict=True))
    for team in teams:
        seated = [
            responds[id(each)] for each in _seated(sides, team, game.num_players())
        ]
        yield seating.play(seated, episodes, rng)


def _quickest_form(game: pyspiel.Game, members: list[Any]) -> pyspiel.Game:
    """A simultaneous game in turn-based form, if everyone can play that."""
    ours = [each for each in members if isinstance(each, BasePolicy)]
    others = [each for each in members if not isinstance(each, BasePolicy)]
    if not ours or not all(map(reading.is_uniform, others)):
        return game
    for policy in ours:  # It raises unless it can play this game.
        one_by_one.play(game, [policy] * game.num_players(), 1, random.Random(0))
    return pyspiel.convert_to_turn_based(game)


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

    Either side may also be a list by seat. A policy that covers only some seats, as a
    best response does, plays only those, and its result in the others is NaN.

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
    players = game.num_players()
    ours = _by_seat("policy", policy, players)
    theirs: Side = dict.fromkeys(range(players))
    if opponent is not None:
        theirs = _by_seat("opponent", opponent, players)
    episodes = checks.integer("episodes", episodes, 2)
    confidence = checks.positive("confidence", confidence, below=1)
    seed = checks.integer("seed", seed)
    sides = ours, theirs
    turns = enumerate(_round_the_table(_checked_team(team, players), players))
    teams = {seat: each for seat, each in turns if _can_be_seated(sides, each, players)}
    if not teams:
        raise ValueError(
            f"policy covers the seats {list(ours)} and opponent {list(theirs)}, which "
            "fill no table: pass a list with a policy for each seat."
        )

    members = _members(sides)
    if kinds.is_simultaneous(game):
        game = _quickest_form(game, members)
    needs_states = kinds.is_simultaneous(game) or any(map(reading.is_bot, members))
    is_batched = any(map(is_network, members)) and not needs_states
    play = _in_lock_step if is_batched else _one_by_one
    seats = {}
    with reading.renormalising():
        matches = play(game, sides, list(teams.values()), episodes, seed)
        for seat, played in zip(teams, matches, strict=True):
            paid = played.returns[:, teams[seat]].mean(axis=1)
            margin = _margin(game, paid, played.had_luck, confidence)
            seats[seat] = Estimate(float(paid.mean()), margin)

    means, margins = zip(*seats.values(), strict=True)
    overall = Estimate(sum(means) / len(seats), math.hypot(*margins) / len(seats))
    unplayed = Estimate(math.nan, math.nan)
    return Match(overall, tuple(seats.get(p, unplayed) for p in range(players)))
