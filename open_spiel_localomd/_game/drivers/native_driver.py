"""Calls a C++ game through the bridge, with no Python in between."""

import weakref

import numpy as np
import pyspiel

from open_spiel_localomd._game.drivers.base import Driver
from open_spiel_localomd._game.drivers.bridge import Bridge
from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._game.inspection import probes, randomness
from open_spiel_localomd._runtime.callbacks import Callback, address_of


class NativeDriver(Driver):
    name = "native"

    def __init__(self, bridge: Bridge, game: pyspiel.Game, threads: int) -> None:
        """Gives each thread a copy of the game, and lets go of the GIL.

        With no threads, or a game that cannot be copied, it plays the user's object
        on one thread. It then keeps the GIL, which guards what the states share.
        """
        self.game, self._bridge = game, bridge
        copies = [] if randomness.is_own(game) else probes.private_copies(game, threads)
        sessions = [bridge.open(each, bool(copies)) for each in copies or [game]]
        for session in sessions:
            # Not at exit, when a daemon thread may still be playing.
            weakref.finalize(self, bridge.close, session).atexit = False
        self.handle = Handle(
            address_of(bridge.move),
            np.array(sessions, np.int64),
            Callback(int).link,  # Never called.
            np.zeros(6, np.int64),
            int(bool(copies)),
        )

    def step(self, *arrays: np.ndarray) -> int:
        """Calls `localomd_step` on contiguous arrays."""
        session = int(self.handle.sessions[0])
        count = self._bridge.step(session, *(array.ctypes.data for array in arrays))
        if count < 0:
            self.reraise(0)
        return count

    def reraise(self, thread: int) -> None:
        raise self._bridge.error(int(self.handle.sessions[thread]))
