"""The compiled bridge.cc, as Python sees it.

Run as a script on a new build, this file checks that build against pyspiel. It
imports nothing of the package, so that the check starts quickly.
"""

import ctypes
import json
import random
import struct
import sys
from typing import Any

import pyspiel

_ADDRESS = ctypes.c_void_p
_WORD = ctypes.c_int64
_TEXT = ctypes.c_char_p


class Bridge:
    """Holds the functions of the compiled bridge.cc."""

    def __init__(self, path: str) -> None:
        library = ctypes.PyDLL(path)

        def function(name: str, result: Any, *arguments: Any) -> Any:
            return ctypes.PYFUNCTYPE(result, *arguments)((f"localomd_{name}", library))

        self.move = function("move", _ADDRESS, _ADDRESS, *[_WORD] * 6)
        self.calls = {
            name: function(name, ctypes.c_bool, _ADDRESS, _ADDRESS, _ADDRESS)
            for name in ("place", "step", "tensors", "histories")
        }
        self.close = function("close", None, _ADDRESS)
        self._open = function("open", _ADDRESS, _ADDRESS, _WORD)
        self._error = function("error", _TEXT, _ADDRESS)
        self._abi = function("abi", _TEXT)()
        capsule = ctypes.PYFUNCTYPE(ctypes.py_object, _ADDRESS, _ADDRESS, _ADDRESS)
        self._state_type = capsule(("PyCapsule_New", ctypes.pythonapi))(
            function("state_type", _ADDRESS)(), function("capsule_name", _ADDRESS)(), 0
        )

    def open(self, game: pyspiel.Game, clone_root: bool) -> int:
        """A session, in which one thread can play the game."""
        state = game.new_initial_state()
        capsule = state._pybind11_conduit_v1_(
            self._abi, self._state_type, b"raw_pointer_ephemeral"
        )
        if capsule is None:
            raise RuntimeError(f"pyspiel was not built for {self._abi.decode()}")
        name = ctypes.PYFUNCTYPE(_ADDRESS, ctypes.py_object)
        unwrap = ctypes.PYFUNCTYPE(_ADDRESS, ctypes.py_object, _ADDRESS)
        address = unwrap(("PyCapsule_GetPointer", ctypes.pythonapi))(
            capsule, name(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
        )
        session = self._open(address, clone_root)
        if not session:
            raise RuntimeError(f"OpenSpiel cannot make the initial state of {game}.")
        return session

    def error(self, session: int) -> Exception:
        """The error for which the session's last `move` returned null."""
        message = self._error(session).decode(errors="replace")
        return pyspiel.SpielError(message) if message else MemoryError()


def _packet(state: pyspiel.State, view: int) -> bytes:
    """What the bridge must say of a state."""
    player = int(state.current_player())
    actions = state.legal_actions()
    if player >= 0:
        body = (state.observation_string if view else state.information_state_string)()
        body = body.encode()
    else:
        odds = [p for _, p in state.chance_outcomes()] if actions else None
        numbers = odds or state.returns()
        body = struct.pack(f"{len(numbers)}d", *numbers)
    words = player, len(actions), len(body), *actions
    return struct.pack(f"{len(words)}q", *words) + body


def _check(bridge: Bridge) -> None:
    """Exits with a message unless the bridge plays as pyspiel does."""
    rng = random.Random(0)
    for name in ("kuhn_poker", "leduc_poker", "phantom_ttt"):
        game = pyspiel.load_game(name)
        for playout in range(40):
            session = bridge.open(game, playout % 2 == 0)
            view = playout // 2 % 2
            state = game.new_initial_state()
            source = -1
            action = -1
            while True:
                target = rng.randrange(3)
                expected = _packet(state, view)
                packet = bridge.move(session, source, target, action, view, 0, 0)
                if not packet or ctypes.string_at(packet, len(expected)) != expected:
                    sys.exit(f"it plays {name} differently from pyspiel")
                if state.is_terminal():
                    break
                source = target
                action = rng.choice(state.legal_actions())
                state.apply_action(action)
            bridge.close(session)
    session = bridge.open(pyspiel.load_game("tic_tac_toe"), False)
    bridge.move(session, -1, 0, 0, -2, 0, 0)
    if bridge.move(session, 0, 0, 0, -2, 0, 0):  # The cell is taken.
        sys.exit("it does not catch OpenSpiel's errors")
    bridge.close(session)


if __name__ == "__main__":
    _check(Bridge(*json.loads(sys.argv[1])))
