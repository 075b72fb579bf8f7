"""Plays many episodes side by side, one decision of each at a time, for a network.

Each episode lies in a numbered *slot*. Chance and forced moves, which are those with
one legal action, are played on the way. Both drivers give the same arrays.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.native_driver import NativeDriver
from open_spiel_localomd._game.drivers.packets import NO_ACTION
from open_spiel_localomd._game.drivers.seated_bots import BotSlots, MakeBot
from open_spiel_localomd._game.drivers.slots import NativeSlots, PythonSlots
from open_spiel_localomd._game.inspection import traits
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows


class Decisions(NamedTuple):
    """The next decision of each of n episodes that have not ended."""

    slots: Array  # int64 [n]
    players: Array  # int64 [n]
    legal: Ragged
    rolls: Array  # [n]: a random number in [0, 1), with which to draw the action.
    last_moves: Array  # int64 [n, recall]: the players' latest actions first, or -1.

    def where(self, is_kept: Array) -> "Decisions":
        if is_kept.all():
            return self
        return Decisions(
            slots=self.slots[is_kept],
            players=self.players[is_kept],
            legal=self.legal.take(is_kept),
            rolls=self.rolls[is_kept],
            last_moves=self.last_moves[is_kept],
        )

    @classmethod
    def joined(cls, parts: Sequence["Decisions"]) -> "Decisions":
        if len(parts) == 1:
            return parts[0]
        return cls(
            slots=np.concatenate([part.slots for part in parts]),
            players=np.concatenate([part.players for part in parts]),
            legal=Ragged.joined([part.legal for part in parts]),
            rolls=np.concatenate([part.rolls for part in parts]),
            last_moves=np.concatenate([part.last_moves for part in parts]),
        )


class Lockstep:
    """Holds the slots' states, through a driver, and their random numbers.

    Attributes:
        keys: Each slot's generator of random numbers. See `slots.Dice`.
        counters: Those of stratified draws, in uint16, or none for independent draws.
        returns: [slot, player], written when the slot's episode ends.
    """

    _stops_at_forced_moves = False  # For a subclass that plays them itself.

    def __init__(
        self, driver: Driver, actions: int, recall: int = 0, bots: MakeBot | None = None
    ) -> None:
        """Each action's id must be below `actions`. Decisions list `recall` moves.

        `bots` are for `seat_bots`, and need the Python driver.
        """
        self.driver = driver
        self.actions = actions
        self._recall = recall
        self._slots: NativeSlots | PythonSlots
        stops = self._stops_at_forced_moves
        if bots is not None:
            self._slots = BotSlots(driver.game, stops, bots)
        elif isinstance(driver, NativeDriver):
            self._slots = NativeSlots(driver, stops)
        else:
            self._slots = PythonSlots(driver.game, stops)
        self.keys = np.zeros(0, np.uint64)
        self.counters = np.zeros(0, np.uint16)
        self.returns = np.zeros((0, driver.game.num_players()))

    @staticmethod
    def random_keys(count: int, seed: Any) -> Array:
        """For episodes that draw independently. `seed` may be a NumPy generator."""
        return np.random.default_rng(seed).integers(2**64, size=count, dtype=np.uint64)

    def place(self, slots: Array, keys: Array, histories: Ragged | None = None) -> None:
        """Puts a new episode into each slot, and makes the moves of its history."""
        missing = int(slots.max(initial=-1)) + 1 - len(self.keys)
        if missing > 0:
            self.keys = np.pad(self.keys, (0, missing))
            self.returns = np.pad(self.returns, [(0, missing), (0, 0)])
        self.keys[slots] = keys
        self.returns[slots] = 0
        if histories is None:
            histories = Ragged.from_lists([[]] * len(slots))
        self._slots.place(slots, histories)

    @property
    def can_replay(self) -> bool:
        """Whether a history brings an episode back, with all that it depends on."""
        has_bots = isinstance(self._slots, BotSlots)
        return not (has_bots or traits.of(self.driver.game).has_own_randomness)

    def seat_bots(self, slots: Array, free_seats: Array) -> None:
        """Has any bots play all but one seat of each of these new episodes."""
        if isinstance(self._slots, BotSlots):
            self._slots.seat_bots(slots, free_seats)

    def step(self, slots: Array, actions: Array | None = None) -> Decisions:
        """Plays each slot's action, if any, and goes on to its next decision."""
        if actions is None:
            actions = np.full(len(slots), NO_ACTION, np.int64)
        going_on, players, offsets, ids, rolls, last_moves = self._slots.step(
            slots, actions, self._recall, self.keys, self.counters, self.returns
        )
        legal = Ragged(offsets=offsets, ids=ids)
        if not legal.lengths.all():
            raise ValueError("A state has no legal action: fix legal_actions().")
        if len(ids) and not 0 <= ids.min() <= ids.max() < self.actions:
            raise ValueError("An action's id is not below num_distinct_actions().")
        if not np.isfinite(self.returns[slots]).all():
            raise ValueError("The game's returns() gave NaN or an infinity: fix it.")
        return Decisions(
            slots=going_on,
            players=players,
            legal=legal,
            rolls=rolls,
            last_moves=last_moves.reshape(len(going_on), self._recall),
        )

    def tensors(self, slots: Array, form: TensorForm) -> SparseRows:
        """`form.seats` rows for each slot: its mover's, then the next players'."""
        tensors = self._slots.tensors(slots, form)
        if not np.isfinite(tensors.values).all():
            raise ValueError(
                f"The game's {form.kind}_tensor holds NaN or an infinity: make it "
                "finite. Nothing learned is lost."
            )
        return tensors

    def histories(self, slots: Array) -> Ragged:
        """Each slot's moves so far. Chance's outcome k is written as -1 - k."""
        return self._slots.histories(slots)

    def state(self, slot: int) -> pyspiel.State:
        """Only the Python driver has states."""
        assert isinstance(self._slots, PythonSlots)
        return self._slots.states[slot]
