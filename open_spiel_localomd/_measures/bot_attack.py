"""Responses to bots, which give moves and no probabilities."""

import collections
import itertools
import random
from collections.abc import Sequence
from typing import Any

import pyspiel

from open_spiel_localomd._game.drivers.seated_bots import BotMaker, MakeBot
from open_spiel_localomd._game.inspection import views
from open_spiel_localomd._measures.budget import Budget
from open_spiel_localomd._measures.estimates import Moments
from open_spiel_localomd._measures.table_attack import TableAttack
from open_spiel_localomd._play import one_by_one
from open_spiel_localomd._runtime.arrays import Array

_WATCHING = 0.5  # The share of a table's budget that goes on watching the bots.


class _Imitation:
    """The policy that plays each action as often as the bots were seen to."""

    def __init__(self, game: pyspiel.Game) -> None:
        self._game = game
        self._counts: dict[tuple[int, str], collections.Counter[int]] = {}

    def _key(self, state: pyspiel.State) -> tuple[int, str]:
        return state.current_player(), views.best_string(self._game, state)

    def watch(self, state: pyspiel.State, action: int) -> None:
        self._counts.setdefault(self._key(state), collections.Counter())[action] += 1

    def action_probabilities(self, state: pyspiel.State) -> dict[int, float]:
        legal = state.legal_actions()
        counts = self._counts.get(self._key(state), collections.Counter())
        total = sum(counts[action] for action in legal)
        return {a: counts[a] / total if total else 1 / len(legal) for a in legal}


def _table_responses(
    game: pyspiel.Game,
    bots: Sequence[pyspiel.Bot],
    seed: int,
    episodes: int,
    budget: Budget,
) -> list[Any]:
    """The responses to an imitation of the bots, since a table needs probabilities."""
    rng = random.Random(f"watching {seed}")
    players = game.num_players()
    imitation = _Imitation(game)
    watched = int(_WATCHING * episodes)
    free_seats = itertools.cycle(range(players))

    def watch(count: int) -> None:
        for free in itertools.islice(free_seats, count):
            seated = [None if p == free else bot for p, bot in enumerate(bots)]
            one_by_one.play(game, seated, 1, rng, imitation.watch)

    budget.spend(watch, watched)
    attack = TableAttack(game, imitation, seed, (episodes - watched) // players, budget)
    return [attack.response(seat) for seat in range(players)]


class BotAttack:
    """Holds the bots, and a response to them for each seat. See `Attack`."""

    def __init__(
        self,
        game: pyspiel.Game,
        make: MakeBot,
        seed: int,
        episodes: int,
        method: str,
        budget: Budget,
    ) -> None:
        self.method = method
        self._game = game
        self._budget = budget
        self._rng = random.Random(seed)
        self._bots = list(map(BotMaker(game, make), range(game.num_players())))
        if method == "table":
            self._responses = _table_responses(game, self._bots, seed, episodes, budget)
        else:
            from open_spiel_localomd._measures import network_attack

            response = network_attack.trained_response(
                game, make, seed, episodes, budget
            )
            self._responses = [network_attack.Greedy(response)] * len(self._bots)

    def measure(self, weights: Array, episodes: int, seat: int | None) -> Moments:
        seated = list(self._bots)
        if seat is not None:
            seated[seat] = self._responses[seat]

        def play(count: int) -> Array:
            played = one_by_one.play(self._game, seated, count, self._rng)
            return played.returns @ weights

        return Moments.of(self._budget.sample(play, episodes))
