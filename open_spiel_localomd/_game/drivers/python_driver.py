"""Calls the game through pyspiel. This works for every game, and needs the GIL."""

from array import array
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_localomd._game import memo
from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.packets import (
    INFORMATION,
    NEW_GAME,
    NO_ACTION,
    NO_PACKET,
    NO_VIEW,
    OBSERVATION,
)
from open_spiel_localomd._game.inspection import chance, playouts
from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import Callback

View = Callable[[pyspiel.State], bytes]

_PADDING = [bytes(-size % 8) for size in range(8)]


def add_view(views: list[View], view: View) -> int:
    """Adds to the views for a `PythonDriver`, and returns the new one's number."""
    views.append(view)
    return packets.FIRST_OWN_VIEW + len(views) - 1


def _mover(
    game: pyspiel.Game, views: Sequence[View], request: Array, clones: bool
) -> Any:
    """`packets.move` in Python. It is a closure because it runs at every step."""
    slots: dict[int, pyspiel.State] = {}
    lines: dict[int, playouts.Line] = {}
    in_python = memo.calls_python(game)
    arguments = request.tolist
    packet: Any = None

    def move() -> int:
        nonlocal packet
        source, target, action, view, others, other_view = arguments()
        if source == target:
            state = slots[source]
        elif source == NEW_GAME:
            state = slots[target] = game.new_initial_state()
        elif in_python and not clones:  # See `playouts.Position`.
            state = slots[target] = playouts.replayed(game, lines[source])
        else:
            state = slots[target] = slots[source].clone()
        if action != NO_ACTION:
            state.apply_action(action)
        if in_python:
            line = lines.get(source)
            lines[target] = line if action == NO_ACTION else (line, action)
        if view == NO_PACKET:
            return 1

        if in_python:
            player = playouts.mover(state)
        else:
            player = TERMINAL if state.is_terminal() else int(state.current_player())
        if player >= 0:
            actions = state.legal_actions()
            if others >> player & 1:
                view = other_view
            if view == INFORMATION:
                key = state.information_state_string(player)
                body = (key if type(key) is str else playouts.as_text(key)).encode()
            elif view == NO_VIEW:
                body = b""
            elif view == OBSERVATION:
                body = state.observation_string(player).encode()
            else:
                body = views[view - packets.FIRST_OWN_VIEW](state)
        elif player == CHANCE:
            outcomes = chance.listed(game, state)
            if isinstance(outcomes, chance.Wide):
                packet = outcomes.packet
                return packet.ctypes.data
            actions = [outcome for outcome, _ in outcomes]
            body = array("d", [probability for _, probability in outcomes]).tobytes()
        else:
            actions = []
            body = array("d", state.returns() if player == TERMINAL else ()).tobytes()
        packet = array("q", [player, len(actions), len(body), *actions])
        packet.frombytes(body + _PADDING[len(body) & 7])
        return packet.buffer_info()[0]

    return move


class PythonDriver(Driver):
    name = "python"

    def __init__(
        self, game: pyspiel.Game, views: Sequence[View] = (), clones: bool = False
    ) -> None:
        """With `clones`, it clones the states even of a game in Python."""
        self.game = game
        request = np.zeros(6, np.int64)
        self._callback = Callback(_mover(game, views, request, clones))
        no_sessions = np.zeros(0, np.int64)
        self.handle = packets.Handle(0, no_sessions, self._callback.link, request, 0)

    def reraise(self, thread: int) -> None:
        self._callback.reraise()
