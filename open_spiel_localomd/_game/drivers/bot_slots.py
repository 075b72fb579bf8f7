"""Slots of a `Lockstep` in which bots hold all seats but one, and move like chance."""

import pyspiel

from open_spiel_localomd._game.drivers.seated_bots import BotMaker, MakeBot, SeatedBots
from open_spiel_localomd._game.drivers.slots import PythonSlots, action_of
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged


class BotSlots(PythonSlots):
    """Holds each slot's own bots, which serve all the episodes played there."""

    def __init__(
        self, game: pyspiel.Game, stops_at_forced_moves: bool, make: MakeBot
    ) -> None:
        super().__init__(game, stops_at_forced_moves)
        self._make = BotMaker(game, make)
        self._bots: dict[tuple[int, int], pyspiel.Bot] = {}  # By slot and player.
        self._seated: dict[int, SeatedBots] = {}  # By slot.

    def place(self, slots: Array, histories: Ragged) -> None:
        for slot in slots.tolist():
            self._seated.pop(slot, None)
        super().place(slots, histories)

    def seat_bots(self, slots: Array, free_seats: Array) -> None:
        players = range(self._game.num_players())
        for slot, free in zip(slots.tolist(), free_seats.tolist(), strict=True):
            bots = {p: self._bot(slot, p) for p in players if p != free}
            self._seated[slot] = SeatedBots(bots, self.states[slot])

    def _bot(self, slot: int, player: int) -> pyspiel.Bot:
        if (slot, player) not in self._bots:
            self._bots[slot, player] = self._make(player)
        return self._bots[slot, player]

    def _play(self, slot: int, move: int) -> None:
        if slot in self._seated:
            self._seated[slot].inform(self.states[slot], action_of(move))
        super()._play(slot, move)

    def _given_move(self, slot: int, player: int, legal: list[int]) -> int | None:
        if player in self._seated.get(slot, ()):
            return self._seated[slot].step(self.states[slot], player)
        return super()._given_move(slot, player, legal)
