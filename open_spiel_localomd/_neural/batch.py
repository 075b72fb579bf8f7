"""What one round of play gives the learner."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.ragged import Ragged, SparseRows


class Infosets(NamedTuple):
    """The m different information sets of n decisions. The actor runs once on each."""

    players: Array  # [m]
    firsts: Array  # [m]: the first of the decisions that are there.
    visits: Array  # [m]: how many of the decisions are there.
    of_decisions: Array  # [n]

    @property
    def mean_visits(self) -> float:
        return len(self.of_decisions) / len(self.visits)


class Batch(NamedTuple):
    """n decisions in order of play. A *pair* is a decision with one legal action.

    An episode that outlasts the round ends the batch with a *pending* decision. That
    one gives Retrace a value to start from, and is played in the next round.
    """

    slots: Array  # [n]: decisions in one slot belong to one episode.
    players: Array  # [n]
    legal: Ragged  # Its entries are the pairs.
    tensors: SparseRows  # [n·seats, size]: the mover's, then the next players'.
    last_moves: Array  # [n, recall]
    is_played: Array  # bool [n]: false where the decision is pending.
    chosen: Array  # [n]: the pair of the action played, or any if it is pending.
    behaviour_probabilities: Array  # [n]: of that action.
    log_anchor: Array  # [pairs]: the policy that played, before any exploration.
    infosets: Infosets
    steps: list[slice]  # The decisions of each step, which are in different slots.
    episodes: int  # How many began in this round.
    ended: Array  # The slots whose episodes ended in it.
    returns: Array  # [slot, player] in game units, for those slots.

    @property
    def entries(self) -> int:
        """Its inputs that are not 0, and its pairs. These decide its memory."""
        return len(self.tensors.ids) + len(self.legal.ids)


def _hashes(tensors: SparseRows) -> Array:
    """64 bits for each row."""
    hashes = tensors.ids.view(np.uint64) << np.uint64(32)
    hashes |= tensors.values.view(np.uint32)
    for _ in range(2):
        hashes *= np.uint64(0x9E3779B97F4A7C15)
        hashes ^= hashes >> np.uint64(29)
    sums = np.zeros(len(hashes) + 1, np.uint64)
    np.cumsum(hashes, out=sums[1:])
    return np.diff(sums[tensors.offsets])


def find_infosets(players: Array, tensors: SparseRows) -> Infosets:
    """Decisions are at the same set if they have the same player and mover's tensor."""
    _, firsts, of_decisions, visits = np.unique(
        _hashes(tensors) + players.view(np.uint64),
        return_index=True,
        return_inverse=True,
        return_counts=True,
    )
    return Infosets(
        players=players[firsts],
        firsts=firsts,
        visits=visits,
        of_decisions=of_decisions,
    )
