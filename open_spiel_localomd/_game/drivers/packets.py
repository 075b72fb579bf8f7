"""What compiled code asks of a driver, and the form of the answer.

A driver keeps game states in numbered *slots*. Its one operation, `move`, puts a
state into a slot and describes it in a *packet* of 64-bit words:

    player, actions, bytes | the action ids | that many bytes, padded to a word

The bytes are the outcomes' probabilities at a chance node and the returns at a leaf.
At a decision they are a *view* of the state, such as its information-state string.
A wide chance node's probabilities are followed by their running totals.
A packet lasts until the same thread's next `move`.
"""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.kinds import CHANCE, TERMINAL
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.callbacks import call_python
from open_spiel_localomd._runtime.intrinsics import array_at, call
from open_spiel_localomd._runtime.jit import inline, slicer

NEW_GAME = -1  # As a source slot: the initial state.
NO_ACTION = -1

# Views. bridge.cc has the first four numbers too.
NO_PACKET = -2  # Only play the action.
NO_VIEW = -1
INFORMATION = 0
OBSERVATION = 1
FIRST_OWN_VIEW = 2  # From here on they are functions that the Python driver is given.

_HEADER = 3


class Handle(NamedTuple):
    """A driver, as compiled code holds it."""

    native: int  # The address of the bridge's `move`, or 0 for the Python driver.
    sessions: Array  # The bridge's session for each thread.
    link: Array  # A `Callback.link`, whose function reads `request`.
    request: Array
    frees_gil: int  # Whether the driver may run without the GIL.


@inline
def move(
    handle: Handle,
    thread: int,
    source: int,
    target: int,
    action: int,
    view: int,
    others: int,
    other_view: int,
) -> int:
    """Puts into slot `target` the state that follows `source` by `action`.

    Returns the address of its packet, or 0 if the game raised an error. The players
    whose bits are set in `others` get `other_view` in place of `view`.
    """
    if handle.native:
        session = handle.sessions[thread]
        return call(
            handle.native, (session, source, target, action, view, others, other_view)
        )
    request = handle.request
    request[0] = source
    request[1] = target
    request[2] = action
    request[3] = view
    request[4] = others
    request[5] = other_view
    return call_python(handle.link)


@inline
def play(handle: Handle, thread: int, source: int, action: int) -> bool:
    """A `move` into slot 0 that needs no packet. Returns whether the game made it."""
    return move(handle, thread, source, 0, action, NO_PACKET, 0, 0) != 0


@slicer
def _header(packet: int) -> Array:
    return array_at(packet, _HEADER, np.int64)


@inline
def player_of(packet: int) -> int:
    return _header(packet)[0]


@slicer
def actions_of(packet: int) -> Array:
    return array_at(packet + 8 * _HEADER, _header(packet)[1], np.int64)


@inline
def _body(packet: int) -> int:
    return packet + 8 * (_HEADER + _header(packet)[1])


@slicer
def key_of(packet: int) -> Array:
    return array_at(_body(packet), _header(packet)[2], np.uint8)


@slicer
def numbers_of(packet: int) -> Array:
    return array_at(_body(packet), _header(packet)[2] >> 3, np.float64)


@slicer
def words_of(packet: int) -> Array:
    """The whole packet, for copying."""
    header = _header(packet)
    size = _HEADER + header[1] + ((header[2] + 7) >> 3)
    return array_at(packet, size, np.int64)


@slicer
def totals_of(packet: int) -> Array:
    """A wide chance node's running totals."""
    header = _header(packet)
    return array_at(_body(packet) + header[2], header[1], np.float64)


@inline
def is_sound(packet: int, players: int) -> bool:
    """Whether the state is one that a turn-based game can have."""
    player = player_of(packet)
    if player != TERMINAL:
        return (player == CHANCE or 0 <= player < players) and _header(packet)[1] > 0
    returns = numbers_of(packet)
    total = 0.0
    for i in range(len(returns)):
        total += 0.0 * returns[i]
    return len(returns) == players and math.isfinite(total)
