"""What both drivers share: their form for compiled code, and the game's faults."""

import ctypes
from typing import ClassVar, NoReturn

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL, set_name


class Driver:
    """Holds a game, and the `Handle` through which compiled code plays it."""

    name: ClassVar[str]
    game: pyspiel.Game
    handle: Handle

    @property
    def threads(self) -> int:
        """How many threads may call it at once."""
        return max(len(self.handle.sessions), 1)

    @property
    def plays_a_copy(self) -> bool:
        """Whether it plays a faithful copy of the game, loaded from its parameters."""
        return bool(self.handle.frees_gil)

    def reraise(self, thread: int) -> None:
        """Raises the error for which a thread's `move` returned 0."""
        raise NotImplementedError

    def refuse(self, packet: int, thread: int = 0) -> NoReturn:
        """Raises for a packet that compiled code could not use."""
        if not packet:
            self.reraise(thread)
        player, actions, body = read(packet)
        if player == TERMINAL:
            raise ValueError(
                f"The game gave the returns {np.frombuffer(body).tolist()}: returns() "
                "must give each player a number that is not NaN or infinite."
            )
        if player == CHANCE:
            raise ValueError(
                "A chance node has no possible outcome: fix chance_outcomes()."
            )
        if not 0 <= player < self.game.num_players():
            raise ValueError(
                f"The game says that player {player} moves, and there is no such "
                "player in its turn-based form: fix current_player()."
            )
        where = set_name(player, body.decode())
        if not actions:
            raise ValueError(f"The {where} has no legal action: fix legal_actions().")
        if len(set(actions)) < len(actions):
            raise ValueError(
                f"The {where} lists one action twice. In an EFG file, two actions "
                "share a label: give each its own."
            )
        raise ValueError(
            f"The {where} has different legal actions in different histories: give "
            "all its histories the same actions, in the same order."
        )


def read(packet: int) -> tuple[int, list[int], bytes]:
    """The player, the actions and the bytes of a packet."""
    player, count, size = (ctypes.c_int64 * 3).from_address(packet)
    actions = list((ctypes.c_int64 * count).from_address(packet + 24))
    return player, actions, ctypes.string_at(packet + 24 + 8 * count, size)
