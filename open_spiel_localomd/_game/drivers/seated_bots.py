"""Calls OpenSpiel's bots as its `evaluate_bots` does, since a bot may keep state."""

import contextlib
import inspect
import random
from collections.abc import Callable, Mapping, Sequence

import pyspiel

from open_spiel_localomd._game import kinds
from open_spiel_localomd._game.drivers.slots import PythonSlots, action_of
from open_spiel_localomd._game.inspection import playouts, simultaneous
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.checks import quiet
from open_spiel_localomd._runtime.ragged import Ragged

# What users pass as a *bot*: a function from a player to a bot for that seat.
MakeBot = Callable[[int], pyspiel.Bot]


def _is_for_another_seat(bot: pyspiel.Bot, game: pyspiel.Game, player: int) -> bool:
    """Some C++ bots then find no legal action, and crash if they are asked to move."""
    if (
        type(bot) is not pyspiel.Bot
        or kinds.is_simultaneous(game)
        or not bot.provides_policy()
    ):
        return False
    states = playouts.decisions(game, random.Random(0).random)
    state = next((each for each in states if each.current_player() == player), None)
    with contextlib.suppress(pyspiel.SpielError), quiet():  # It may follow one state.
        return state is not None and not bot.get_policy(state)
    return False


class BotMaker:
    """Calls a user's function, and checks the bots that it gives."""

    def __init__(self, game: pyspiel.Game, make: MakeBot) -> None:
        self._game = game
        self._make = make
        self._given: dict[int, pyspiel.Bot] = {}  # By id.
        self._tried: set[int] = set()  # Players.

    def __call__(self, player: int) -> pyspiel.Bot:
        bot = self._make(player)
        name = f"The function {getattr(self._make, '__name__', self._make)}"
        if not isinstance(bot, pyspiel.Bot):
            raise TypeError(
                f"{name} gives {bot!r} for player {player}: pass an OpenSpiel policy, "
                "or a function from a player to a pyspiel.Bot."
            )
        if id(bot) in self._given:
            raise ValueError(
                f"{name} gives the same bot twice, but a bot belongs to one seat and "
                "one episode at a time: make a new bot in each call."
            )
        if player not in self._tried and _is_for_another_seat(bot, self._game, player):
            raise ValueError(
                f"{name} gives player {player} a bot that has no move in that seat: "
                "pass the player on to the bot."
            )
        self._given[id(bot)] = bot
        self._tried.add(player)
        return bot


class SeatedBots:
    """The bots that hold some seats of one episode, by player."""

    def __init__(self, bots: Mapping[int, pyspiel.Bot], start: pyspiel.State) -> None:
        self._bots = bots
        for bot in bots.values():
            bot.restart()
            # Python's bots rely on this call, and many in C++ refuse it.
            if inspect.isfunction(getattr(bot.restart_at, "__func__", None)):
                bot.restart_at(start)

    def __contains__(self, player: int) -> bool:
        return player in self._bots

    def step(self, state: pyspiel.State, player: int) -> int:
        """A bot's move. It is asked even where it has only one."""
        legal = simultaneous.legal_actions(state, player)
        action = self._bots[player].step(state)
        if action in legal:
            return int(action)
        if action == pyspiel.INVALID_ACTION and legal == [0]:  # `PolicyBot` does this.
            return 0
        raise ValueError(
            f"The bot of player {player} plays {action!r} after the moves "
            f"{state.history()}, which is illegal: pass a bot for this game and seat."
        )

    def inform(self, state: pyspiel.State, action: int) -> None:
        """Tells the others of a move, chance's too, that is about to be made."""
        mover = state.current_player()
        for player, bot in self._bots.items():
            if player != mover:
                bot.inform_action(state, mover, action)

    def inform_of_all(self, state: pyspiel.State, actions: Sequence[int]) -> None:
        """The same at a simultaneous move."""
        for bot in self._bots.values():
            bot.inform_actions(state, list(actions))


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
