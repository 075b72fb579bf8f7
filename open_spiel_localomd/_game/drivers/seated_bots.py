"""Calls OpenSpiel's bots as its `evaluate_bots` does, since a bot may keep state."""

import inspect
from collections.abc import Callable, Mapping, Sequence

import pyspiel

# What users pass as a *bot*: a function from a player to a bot for that seat.
MakeBot = Callable[[int], pyspiel.Bot]


def new_bot(make: MakeBot, player: int) -> pyspiel.Bot:
    bot = make(player)
    if not isinstance(bot, pyspiel.Bot):
        raise TypeError(
            f"The function {getattr(make, '__name__', make)} gives {bot!r} for player "
            f"{player}: pass an OpenSpiel policy, or a function from a player to a "
            "pyspiel.Bot."
        )
    return bot


class SeatedBots:
    """The bots that hold some seats of one episode, by player."""

    def __init__(self, bots: Mapping[int, pyspiel.Bot], start: pyspiel.State) -> None:
        self._bots = bots
        for bot in bots.values():
            bot.restart()
            # Python's bots rely on this call, and many in C++ refuse it.
            if inspect.ismethod(bot.restart_at) and inspect.isfunction(
                bot.restart_at.__func__
            ):
                bot.restart_at(start)

    def __contains__(self, player: int) -> bool:
        return player in self._bots

    def step(self, state: pyspiel.State, player: int) -> int:
        """A bot's move. It is asked even where it has only one."""
        legal = state.legal_actions(player)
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
