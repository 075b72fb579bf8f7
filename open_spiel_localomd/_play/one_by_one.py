"""Plays policies and bots against each other, one episode at a time."""

import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.seated_bots import SeatedBots
from open_spiel_localomd._game.inspection import chance, simultaneous
from open_spiel_localomd._play.seating import Played
from open_spiel_localomd._policies import reading

Watch = Callable[[pyspiel.State, int], object]  # It is told each move of a bot.


class _Referee:
    """Asks each seat for its moves, and notes whether any was left to luck."""

    def __init__(
        self,
        game: pyspiel.Game,
        seated: Sequence[Any],
        rng: random.Random,
        watch: Watch | None,
    ) -> None:
        self._game = game
        self._seated = seated
        self._rng = rng
        self._watch = watch
        self._bots = {
            player: each
            for player, each in enumerate(seated)
            if isinstance(each, pyspiel.Bot)
        }
        self.had_luck = bool(self._bots)  # Nothing shows whether a bot draws.

    def episode(self) -> list[float]:
        state = self._game.new_initial_state()
        bots = SeatedBots(self._bots, state)
        while not state.is_terminal():
            if state.is_simultaneous_node():
                actions = [pyspiel.INVALID_ACTION] * len(self._seated)
                for player in simultaneous.movers(state):
                    actions[player] = self._move(state, player, bots)
                bots.inform_of_all(state, actions)
                state.apply_actions(actions)
                continue
            if state.is_chance_node():
                action = chance.draw(self._game, state, self._rng.random())
                self.had_luck = True
            else:
                action = self._move(state, state.current_player(), bots)
            bots.inform(state, action)
            state.apply_action(action)
        return state.returns()

    def _move(self, state: pyspiel.State, player: int, bots: SeatedBots) -> int:
        if player in bots:
            action = bots.step(state, player)
            if self._watch is not None:
                self._watch(state, action)
            return action
        policy = self._seated[player]
        legal = simultaneous.legal_actions(state, player)
        if policy is None:
            self.had_luck |= len(legal) > 1
            return self._rng.choice(legal)
        probabilities = reading.probabilities(policy, state, "A policy", player=player)
        self.had_luck |= max(probabilities) < 1
        outcomes = list(zip(legal, probabilities, strict=True))
        return chance.pick(outcomes, self._rng.random())


def play(
    game: pyspiel.Game,
    seated: Sequence[Any],
    episodes: int,
    rng: random.Random,
    watch: Watch | None = None,
) -> Played:
    """Each seat holds a policy, a `pyspiel.Bot`, or None for uniform play."""
    referee = _Referee(game, seated, rng, watch)
    returns = np.array([referee.episode() for _ in range(episodes)])
    return Played(returns=returns, had_luck=referee.had_luck)
