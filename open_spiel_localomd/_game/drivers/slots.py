"""The two drivers' sides of `Lockstep`, which documents their methods.

`PythonSlots` is the readable twin of what bridge.cc does for `NativeSlots`.
"""

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.native_driver import NativeDriver
from open_spiel_localomd._game.drivers.packets import NO_ACTION
from open_spiel_localomd._game.inspection import chance
from open_spiel_localomd._game.inspection.tensors import (
    KINDS,
    TensorForm,
    seen_from_mover,
)
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows

_WORD = 2**64 - 1
_GOLDEN = 0x9E3779B97F4A7C15
# A step gives the slots that go on, their players, the offsets and the ids of their
# legal actions, their rolls and their last moves.
_STEP_TYPES = ("i8", "i8", "i8", "i8", "f8", "i8")


def _mix(z: int) -> int:
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & _WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & _WORD
    return z ^ z >> 31


class Dice:
    """One episode's random numbers. Without counters, they are SplitMix64's.

    With counters, draws are *stratified*: each history steps through a golden-ratio
    sequence. The key is then a hash of the history, which starts the sequence and
    picks the counter of its visits. So frequent histories get even draws, and rare
    ones random draws, in fixed memory. Two frequent histories that share a counter
    can fall into step, and are fair only on average over first keys. So the first key
    must change from time to time.
    """

    def __init__(self, key: int, counters: Array) -> None:
        self.key = key
        self._counters = counters

    def roll(self) -> float:
        self.key = (self.key + _GOLDEN) & _WORD
        z = _mix(self.key)
        if len(self._counters):
            counter = z % len(self._counters)
            visits = int(self._counters[counter])
            self._counters[counter] = (visits + 1) & 0xFFFF
            z = (z + _GOLDEN * visits) & _WORD
        return (z >> 11) * 2.0**-53

    def follow(self, action: int) -> None:
        if len(self._counters):
            self.key = (_mix(self.key) + action) & _WORD


def action_of(move: int) -> int:
    """The action or the outcome that a move of a history stands for."""
    return move if move >= 0 else -1 - move


class PythonSlots:
    """Holds each slot's state, and the moves that led to it."""

    def __init__(self, game: pyspiel.Game, stops_at_forced_moves: bool) -> None:
        self._game = game
        self._stops_at_forced_moves = stops_at_forced_moves
        self.states: dict[int, pyspiel.State] = {}
        self._moves: dict[int, list[int]] = {}

    def place(self, slots: Array, histories: Ragged) -> None:
        for row, slot in enumerate(slots.tolist()):
            self.states[slot] = self._game.new_initial_state()
            self._moves[slot] = []
            for move in histories[row].tolist():
                self._play(slot, move)

    def _play(self, slot: int, move: int) -> None:
        self.states[slot].apply_action(action_of(move))
        self._moves[slot].append(move)

    def _play_to_decision(self, slot: int, dice: Dice) -> list[int] | None:
        """The legal actions there, or None if the episode ends first."""
        state = self.states[slot]
        while not state.is_terminal():
            if state.is_chance_node():
                outcome = chance.draw(self._game, state, dice.roll())
                self._play(slot, -1 - outcome)
                dice.follow(outcome)
                continue
            player = state.current_player()
            if not 0 <= player < self._game.num_players():
                raise ValueError(f"There is no player {player}: fix current_player().")
            legal = state.legal_actions()
            move = self._given_move(slot, player, legal)
            if move is None:
                return legal
            self._play(slot, move)
        return None

    def _given_move(self, slot: int, player: int, legal: list[int]) -> int | None:
        """The player's move, unless it is for the caller to decide."""
        return legal[0] if len(legal) == 1 and not self._stops_at_forced_moves else None

    def _last_moves(self, slot: int, recall: int) -> list[int]:
        moves: list[int] = []
        for move in reversed(self._moves[slot]):
            if len(moves) == recall:
                break
            if move >= 0:
                moves.append(move)
        return moves + [-1] * (recall - len(moves))

    def step(
        self,
        slots: Array,
        actions: Array,
        recall: int,
        keys: Array,
        counters: Array,
        returns: Array,
    ) -> list[Array]:
        going_on = []
        players = []
        legal_actions = []
        rolls = []
        last_moves = []
        for slot, action in zip(slots.tolist(), actions.tolist(), strict=True):
            dice = Dice(int(keys[slot]), counters)
            if action != NO_ACTION:
                self._play(slot, action)
                dice.follow(action)
            legal = self._play_to_decision(slot, dice)
            if legal is None:
                returns[slot] = self.states[slot].returns()
            else:
                going_on.append(slot)
                players.append(int(self.states[slot].current_player()))
                legal_actions.append(legal)
                rolls.append(dice.roll())
                last_moves += self._last_moves(slot, recall)
            keys[slot] = dice.key
        ragged = Ragged.from_lists(legal_actions)
        lists = going_on, players, ragged.offsets, ragged.ids, rolls, last_moves
        return list(map(np.asarray, lists, _STEP_TYPES))

    def tensors(self, slots: Array, form: TensorForm) -> SparseRows:
        dense = np.empty((len(slots), form.seats, form.size), np.float32)
        for row, slot in enumerate(slots.tolist()):
            for seat, tensor in enumerate(seen_from_mover(self.states[slot], form)):
                if len(tensor) != form.size:
                    raise ValueError(
                        f"The game's {form.kind}_tensor changes its length."
                    )
                dense[row, seat] = tensor
        return SparseRows.from_dense(dense.reshape(-1, form.size))

    def histories(self, slots: Array) -> Ragged:
        return Ragged.from_lists([self._moves[slot] for slot in slots.tolist()])


class NativeSlots:
    """Passes each call on to the bridge, which holds the states."""

    def __init__(self, driver: NativeDriver, stops_at_forced_moves: bool) -> None:
        self._call = driver.call
        self._stops_at_forced_moves = stops_at_forced_moves

    def place(self, slots: Array, histories: Ragged) -> None:
        self._call("place", [len(slots)], [slots, histories.offsets, histories.ids], ())

    def step(
        self,
        slots: Array,
        actions: Array,
        recall: int,
        keys: Array,
        counters: Array,
        returns: Array,
    ) -> list[Array]:
        numbers = [len(slots), recall, len(counters), self._stops_at_forced_moves]
        arrays = [slots, actions, keys, counters, returns]
        return self._call("step", numbers, arrays, _STEP_TYPES)

    def tensors(self, slots: Array, form: TensorForm) -> SparseRows:
        numbers = [len(slots), KINDS.index(form.kind), form.seats, form.size]
        offsets, ids, values = self._call(
            "tensors", numbers, [slots], ("i8", "i8", "f4")
        )
        return SparseRows(offsets=offsets, ids=ids, values=values, size=form.size)

    def histories(self, slots: Array) -> Ragged:
        offsets, moves = self._call("histories", [len(slots)], [slots], ("i8", "i8"))
        return Ragged(offsets=offsets, ids=moves)
