"""Calls a C++ game through the bridge, with no Python in between."""

import ctypes
import weakref
from collections.abc import Sequence

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.bridge import Bridge
from open_spiel_localomd._game.drivers.game_copies import private_copies
from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import Callback, address_of


class NativeDriver(Driver):
    """Holds a session of the bridge for each thread."""

    name = "native"

    def __init__(self, bridge: Bridge, game: pyspiel.Game, threads: int) -> None:
        """Gives each thread a copy of the game, and lets go of the GIL.

        With no threads, or a game that cannot be copied, it plays the user's object
        on one thread. It then keeps the GIL, which guards what the states share.
        """
        self.game = game
        self._bridge = bridge
        copies = private_copies(game, threads)
        sessions = [bridge.open(each, bool(copies)) for each in copies or [game]]
        for session in sessions:
            # Not at exit, when a daemon thread may still be playing.
            weakref.finalize(self, bridge.close, session).atexit = False
        self.handle = Handle(
            native=address_of(bridge.move),
            sessions=np.array(sessions, np.int64),
            link=Callback(lambda: 0).link,  # Never called.
            request=np.zeros(6, np.int64),
            frees_gil=int(bool(copies)),
        )

    def call(
        self,
        name: str,
        numbers: Sequence[int],
        arrays: Sequence[Array],
        result_types: Sequence[str],
    ) -> list[Array]:
        """Calls one of the bridge's functions for a network, and copies its results."""
        arrays = [np.ascontiguousarray(array) for array in arrays]
        words = [*numbers, *(array.ctypes.data for array in arrays)]
        arguments = (ctypes.c_int64 * len(words))(*words)
        places = (ctypes.c_int64 * 2 * len(result_types))()
        session = int(self.handle.sessions[0])
        if not self._bridge.calls[name](session, arguments, places):
            self.reraise(0)
        results = []
        for (address, size), dtype in zip(places, result_types, strict=True):
            result = np.empty(size, dtype)
            ctypes.memmove(result.ctypes.data, address, result.nbytes)
            results.append(result)
        return results

    def reraise(self, thread: int) -> None:
        raise self._bridge.error(int(self.handle.sessions[thread]))
