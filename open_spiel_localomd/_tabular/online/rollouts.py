"""What the online engine's code shares, and what an episode notes until it is admitted.

A *rollout* is the record of one episode. Its *notes* keep the packets of the sets and
the history that it has found, since a driver overwrites its own at the next move.
"""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers import packets
from open_spiel_localomd._game.drivers.packets import Handle
from open_spiel_localomd._game.flat.index import Index
from open_spiel_localomd._policies.priors import Prior
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import array_at
from open_spiel_localomd._runtime.jit import Ref, inline, routine, slicer
from open_spiel_localomd._tabular.online.grown_tree import Grown
from open_spiel_localomd._tabular.protocol import Schedule

# How an episode, or a call of the engine, has ended.
DONE = 0
UNFINISHED = 1
REFUSED = 2  # The game failed, or described a state that cannot be.
NO_ANSWER = 3  # A prior lacks the set.
NEEDS_STEPS = 4
NEEDS_NOTES = 5
NEEDS_TABLE = 6

ROLLOUT = np.dtype(
    [
        ("random", "u8"),  # The state of the episode's generator.
        ("status", "i8"),
        ("thread", "i8"),
        ("packet", "i8"),  # The packet at which it failed.
        ("node", "i8"),  # The last node that it reached in the grown tree.
        ("u", "f8"),  # That node's stratified draw.
        ("bud", "i8"),  # Where that node's packet is in the notes if it opens, or -1.
        ("noted", "i8"),  # The words of notes in use.
        ("sets", "i8"),  # At most so many sets, rows and bytes of keys are new.
        ("rows", "i8"),
        ("text", "i8"),
        ("forgot", "i8"),  # Whether a set was reached from another parent than its own.
        ("spare", "i8", 4),  # Keeps two threads' rollouts in different cache lines.
    ]
)
NEW = 0xFFFFFFFF  # As a step's set: `first` is then its place in the notes.


class Online(NamedTuple):
    """All that the online engine's own code needs. It is the same for every rule."""

    handle: Handle
    key_view: int  # The view that gives a set's key.
    absent: int  # A bit for each player who has no set in the table.
    schedule: Schedule
    sets: Index
    # Columns of the table. A rule that lacks `sampler` or `given` repeats the last.
    prob: Array
    sampler: Array
    given: Array
    visits: Array
    initial: Prior
    sampling: Prior
    grown: Grown
    steps: Array  # An equal share for each episode.
    rollouts: Array
    # [episode, word]: packets that are kept. A new set's is followed by its initial
    # policy and its sampler.
    notes: Array
    parents: Array  # [episode, player]: its last row.
    returns: Array  # [episode, player]


@inline
def noted_packet(online: Online, e: int, place: int) -> int:
    return np.int64(online.notes[e].ctypes.data) + 8 * place  # type: ignore[return-value]


@slicer
def noted_probabilities(online: Online, e: int, place: int) -> Array:
    """The initial policy and then the sampler of the new set at this place."""
    packet = noted_packet(online, e, place)
    start = packet + 8 * len(packets.words_of(packet))
    return array_at(start, 2 * len(packets.actions_of(packet)), np.float64)


@routine
def note(ref: Ref, e: int, packet: int) -> int:
    """Copies a packet to the free part of the notes. Returns its size there, or 0."""
    words = packets.words_of(packet)
    notes = ref[0].notes[e, ref[0].rollouts[e].noted :]
    size = len(words) + 2 * len(packets.actions_of(packet))
    if size > len(notes):
        return 0
    for i in range(len(words)):
        notes[i] = words[i]
    return size
