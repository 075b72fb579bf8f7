"""The random numbers of episodes that are played side by side. bridge.cc has a twin."""

from typing import NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array

_WORD, _GOLDEN = 2**64 - 1, 0x9E3779B97F4A7C15


class Strata(NamedTuple):
    """Asks for stratified draws: each history steps through a golden-ratio sequence.

    A history's hash is the sequence's start, and picks the counter of its visits. So
    frequent histories get even draws, and rare ones random draws, in fixed memory.
    Two frequent histories that share a counter can fall into step, and are fair only
    on average over keys. So the key must change from time to time.
    """

    key: int  # The hash of the empty history.
    visits: Array  # int16, counted up in place. They may wrap around.


def _mix(z: int) -> int:
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & _WORD
    z = (z ^ z >> 27) * 0x94D049BB133111EB & _WORD
    return z ^ z >> 31


class Dice:
    """Without strata, each episode's key is the state of a SplitMix64 generator."""

    def __init__(
        self, count: int, rng: np.random.Generator, strata: Strata | None
    ) -> None:
        if strata is None:
            self.keys = rng.integers(_WORD, size=count, dtype=np.uint64)
            self.visits = np.zeros(0, np.uint16)
        else:
            self.keys = np.full(count, strata.key, np.uint64)
            self.visits = strata.visits.view(np.uint16)

    def roll(self, episode: int) -> float:
        key = self.keys[episode] = (int(self.keys[episode]) + _GOLDEN) & _WORD
        z = _mix(key)
        if len(self.visits):
            visits = int(self.visits[counter := z % len(self.visits)])
            self.visits[counter] = (visits + 1) & 0xFFFF
            z = (z + _GOLDEN * visits) & _WORD
        return (z >> 11) * 2.0**-53

    def follow(self, episode: int, action: int) -> None:
        if len(self.visits):
            self.keys[episode] = (_mix(int(self.keys[episode])) + action) & _WORD
