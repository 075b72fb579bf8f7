"""An agent that plays a policy in OpenSpiel's `rl_environment`."""

import functools
import gc
import random
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import rl_agent, rl_environment

from open_spiel_localomd._game.inspection import simultaneous, tensors, traits
from open_spiel_localomd._game.inspection.chance import pick
from open_spiel_localomd._runtime.checks import quiet


class PolicyAgent(rl_agent.AbstractAgent):
    """Plays one seat by a policy, with random numbers of its own."""

    def __init__(self, policy: Any, player: int, seed: int) -> None:
        self.player_id = player
        self._policy = policy
        self._rng = random.Random(seed)
        self._environment: rl_environment.Environment | None = None
        self._discounts: list[float] | None = None  # That environment's.

    def _find_environment(self, time_step: Any) -> None:
        """A time step's one link to its environment is their list of discounts."""
        if time_step.discounts is None or time_step.discounts is self._discounts:
            return
        self._discounts = time_step.discounts
        holders = gc.get_referrers(self._discounts)
        holders += gc.get_referrers(*(each for each in holders if type(each) is dict))
        kind = rl_environment.Environment
        self._environment = next((h for h in holders if isinstance(h, kind)), None)

    def step(self, time_step: Any, is_evaluation: bool = False) -> Any:
        """None at an episode's end, as for OpenSpiel's own agents."""
        if time_step.last():
            return None
        observations = time_step.observations
        legal = list(observations["legal_actions"][self.player_id])
        if time_step.is_simultaneous_move():
            if not legal:
                return rl_agent.StepOutput(action=pyspiel.INVALID_ACTION, probs=[])
        elif time_step.current_player() != self.player_id:
            return rl_agent.StepOutput(action=None, probs=[])

        if self._lengths_are_equal:
            self._find_environment(time_step)
        answer = self._probabilities(observations, legal)
        actions = max(self._policy.game.num_distinct_actions(), max(legal) + 1)
        probabilities = np.zeros(actions)
        probabilities[list(answer)] = list(answer.values())
        action = pick(list(answer.items()), self._rng.random())
        return rl_agent.StepOutput(action=action, probs=probabilities)

    def _probabilities(self, observations: Any, legal: list[int]) -> dict[int, float]:
        state = self._full_state(observations.get("serialized_state"))
        if state is not None:
            return self._policy.action_probabilities(state, self.player_id)
        kind, tensor = self._identified(observations["info_state"][self.player_id])
        return self._at_tensor(kind, tensor, legal)

    def _full_state(self, serialized: str | None) -> pyspiel.State | None:
        """The environment's state, rebuilt in the policy's game where that can be."""
        game = self._policy.game
        # A serialized state is its moves, which do not repeat a game's own draws.
        if not serialized or traits.of(game).has_own_randomness:
            return None
        head, _, state = serialized.partition("\n[State]\n")
        if head.endswith(f"[Game]\n{game}"):  # Not every game can be loaded by name.
            return game.deserialize_state(state.removesuffix("\n"))
        try:
            with quiet():
                return pyspiel.deserialize_game_and_state(serialized)[1]
        except pyspiel.SpielError:  # As for a matrix game. Its tensors still serve.
            return None

    def _at_tensor(
        self, kind: str, tensor: Sequence[float], legal: list[int]
    ) -> dict[int, float]:
        return self._policy._at_tensor(kind, tensor, legal, self.player_id)

    @functools.cached_property
    def _lengths_are_equal(self) -> bool:
        first, second = (tensors.form_of(self._policy.game, k) for k in tensors.KINDS)
        return first is not None and second is not None and first.size == second.size

    def _identified(self, given: list[float]) -> tuple[str, list[float]]:
        """The kind of the environment's tensor, and that tensor in the policy's game.

        A time step does not say which kind it holds, so its length must, or else the
        environment.
        """
        game = self._policy.game
        readings = [given]
        if simultaneous.is_converted(game):  # The environment may have either form.
            players = game.num_players()
            readings.append(
                simultaneous.turn_based_tensor(given, self.player_id, players)
            )
        preferred = getattr(self._policy, "tensor", tensors.KINDS[0])
        if self._environment is not None and self._lengths_are_equal:
            state = self._environment.get_state
            own = getattr(state, f"{preferred}_tensor")(self.player_id)
            if not np.allclose(own, given):
                preferred = tensors.KINDS[self._environment.use_observation]
        for kind in (preferred, *tensors.KINDS):
            form = tensors.form_of(game, kind)
            for tensor in readings:
                if form is not None and form.size == len(tensor):
                    return kind, tensor
        raise ValueError(
            f"The environment gives tensors of {len(given)} numbers, which the "
            f"policy's game does not: make the environment from that game, {game}."
        )


class SamplingBot(pyspiel.Bot):
    """Plays one seat by a policy. OpenSpiel's `PolicyBot` plays -1 if 0 is forced."""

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
