"""A bot that plays a policy. OpenSpiel's `PolicyBot` plays -1 if 0 is the only move."""

import random
from typing import Any

import pyspiel

from open_spiel_localomd._game.inspection.chance import pick


class SamplingBot(pyspiel.Bot):
    """Plays one seat by a policy, with random numbers of its own."""

    def __init__(self, policy: Any, player: int, seed: int) -> None:
        pyspiel.Bot.__init__(self)
        self._policy = policy
        self._player = player
        self._rng = random.Random(seed)

    def player_id(self) -> int:
        return self._player

    def restart(self) -> None:
        pass

    def restart_at(self, state: pyspiel.State) -> None:
        pass

    def provides_policy(self) -> bool:
        return True

    def get_policy(self, state: pyspiel.State) -> list[tuple[int, float]]:
        return self._policy.get_state_policy(state, self._player)

    def step_with_policy(
        self, state: pyspiel.State
    ) -> tuple[list[tuple[int, float]], int]:
        probabilities = self.get_policy(state)
        return probabilities, pick(probabilities, self._rng.random())

    def step(self, state: pyspiel.State) -> int:
        return self.step_with_policy(state)[1]
