"""Keeps the memories of recurrent policies, while a batch of episodes is played."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.drivers.seated_bots import MakeBot
from open_spiel_localomd._game.drivers.slots import action_of
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._play.recurrence import Memories
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows


class RememberingLockstep(Lockstep):
    """Keeps every player's memory in each slot, for each of some recurrent forms."""

    _stops_at_forced_moves = True

    def __init__(self, forms: Iterable[TensorForm], *arguments: Any) -> None:
        """The other arguments are those of `Lockstep`."""
        super().__init__(*arguments)
        self._players = self.driver.game.num_players()
        self._memories = {form.kind: Memories(form) for form in forms}
        self._movers = np.zeros(0, np.int64)  # By slot.

    def _rows(self, slots: Array, players: Array) -> Array:
        return slots * self._players + players % self._players

    def place(self, slots: Array, keys: Array, histories: Ragged | None = None) -> None:
        super().place(slots, keys, histories)
        self._movers = np.resize(self._movers, len(self.keys))
        game = self.driver.game
        rows = self._rows(slots[:, None], np.arange(self._players))
        for memories in self._memories.values():
            memories.clear(rows.ravel())
            if histories is not None:
                for i, own_rows in enumerate(rows.tolist()):
                    actions = map(action_of, histories[i].tolist())
                    start = game.new_initial_state()
                    memories.replay(game, start, actions, dict(enumerate(own_rows)))

    def step(self, slots: Array, actions: Array | None = None) -> Decisions:
        """Forced moves are played here, since a player remembers those turns too."""
        decisions = []
        while True:
            if actions is not None:
                self._remember(slots, actions)
            found = super().step(slots, actions)
            self._movers[found.slots] = found.players
            is_forced = found.legal.lengths == 1
            decisions.append(found.where(~is_forced))
            if not is_forced.any():
                return Decisions.joined(decisions)
            forced = found.where(is_forced)
            slots = forced.slots
            actions = forced.legal.ids

    def _remember(self, slots: Array, actions: Array) -> None:
        rows = self._rows(slots, self._movers[slots])
        for memories in self._memories.values():
            tensors = super().tensors(slots, memories.form.of_game._replace(seats=1))
            memories.add(rows, tensors.dense, actions)

    def tensors(self, slots: Array, form: TensorForm) -> SparseRows:
        present = super().tensors(slots, form.of_game._replace(seats=form.seats))
        if not form.is_recurrent:
            return present
        players = self._movers[slots, None] + np.arange(form.seats)
        rows = self._rows(slots[:, None], players).ravel()
        return self._memories[form.kind].inputs(rows, present)


def lockstep_for(
    forms: Sequence[TensorForm],
    driver: Driver,
    recall: int = 0,
    bots: MakeBot | None = None,
) -> Lockstep:
    """One that can give the inputs of networks of these forms, all for one game."""
    recurrent = [form for form in forms if form.is_recurrent]
    if recurrent:
        return RememberingLockstep(recurrent, driver, forms[0].actions, recall, bots)
    return Lockstep(driver, forms[0].actions, recall, bots)
