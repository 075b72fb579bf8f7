"""Plays many episodes side by side, one decision of each at a time, for a network.

Both drivers give the same arrays. Chance is played on the way.
"""

from typing import NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.dice import Dice, Strata
from open_spiel_localomd._game.drivers.native_driver import NativeDriver
from open_spiel_localomd._game.drivers.packets import NO_ACTION
from open_spiel_localomd._game.inspection import playouts
from open_spiel_localomd._game.inspection.tensors import (
    KINDS,
    TensorForm,
    seen_from_mover,
)
from open_spiel_localomd._runtime.arrays import Array


class Decisions(NamedTuple):
    """The next decision of each episode that has not ended."""

    episodes: Array  # int64 [n]
    players: Array  # int64 [n]
    legal: Array  # bool [n, action]
    tensors: Array  # float32 [n, seat, size]: the mover's, then the next players'.


class Lockstep:
    def __init__(self, driver: Driver, form: TensorForm) -> None:
        self.driver, self.form = driver, form
        self.states: dict[int, pyspiel.State] = {}  # By episode, on the Python driver.

    def start(
        self, count: int, rng: np.random.Generator, strata: Strata | None = None
    ) -> Decisions:
        """Begins so many episodes. `returns` fills as they end.

        With `strata`, `rolls` has the number in [0, 1) for each one's next move.
        """
        self._dice = Dice(count, rng, strata)
        self._first_keys, self.rolls = self._dice.keys.copy(), np.zeros(count)
        self.returns = np.zeros((count, self.form.players))
        return self.step(np.arange(count), np.full(count, NO_ACTION))

    @property
    def met_chance(self) -> bool:
        """Whether any of these unstratified episodes has drawn an outcome."""
        return bool((self._dice.keys != self._first_keys).any())

    def step(self, episodes: Array, actions: Array) -> Decisions:
        form, dice, n = self.form, self._dice, len(episodes)
        found = Decisions(
            np.array(episodes, np.int64),
            np.empty(n, np.int64),
            np.zeros((n, form.actions), bool),
            np.empty((n, form.seats, form.size), np.float32),
        )
        actions = np.ascontiguousarray(actions, np.int64)
        if isinstance(self.driver, NativeDriver):
            shape = KINDS.index(form.kind), form.seats, form.size, form.actions
            sizes = np.array([n, *shape, len(dice.visits)])
            count = self.driver.step(
                sizes, actions, dice.keys, dice.visits, *found, self.rolls, self.returns
            )
        else:
            count = self._step_in_python(actions, found)
        return self._checked(Decisions(*(array[:count] for array in found)))

    def _step_in_python(self, actions: Array, found: Decisions) -> int:
        """As `localomd_step` in bridge.cc."""
        game, form, dice, count = self.driver.game, self.form, self._dice, 0
        for episode, action in zip(
            found.episodes.tolist(), actions.tolist(), strict=True
        ):
            if action == NO_ACTION:
                state = self.states[episode] = game.new_initial_state()
            else:
                (state := self.states[episode]).apply_action(action)
            dice.follow(episode, action)
            while not (ended := state.is_terminal()) and state.is_chance_node():
                outcome = playouts.draw_outcome(game, state, dice.roll(episode))
                state.apply_action(outcome)
                dice.follow(episode, outcome)
            if ended:
                self.returns[episode] = state.returns()
                continue
            player, legal = int(state.current_player()), state.legal_actions()
            if not 0 <= player < form.players:
                raise ValueError(f"There is no player {player}: fix current_player().")
            if legal and not 0 <= min(legal) <= max(legal) < form.actions:
                raise ValueError("An action's id is not below num_distinct_actions().")
            if len(dice.visits):
                self.rolls[episode] = dice.roll(episode)
            found.episodes[count], found.players[count] = episode, player
            found.legal[count, legal] = True
            for seat, tensor in enumerate(seen_from_mover(state, form)):
                if len(tensor) != form.size:
                    raise ValueError(
                        f"The game's {form.kind}_tensor changes its length."
                    )
                found.tensors[count, seat] = tensor
            count += 1
        return count

    def _checked(self, found: Decisions) -> Decisions:
        if not found.legal.any(axis=1).all():
            raise ValueError("A state has no legal action: fix legal_actions().")
        if not np.isfinite(found.tensors).all():
            raise ValueError(
                f"The game's {self.form.kind}_tensor holds NaN or an infinity: make "
                "it finite. Nothing learned is lost."
            )
        if not np.isfinite(self.returns).all():
            raise ValueError("The game's returns() gave NaN or an infinity: fix it.")
        return found
