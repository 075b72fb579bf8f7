"""Where the numbers in [0, 1) that pick actions come from."""

from typing import NamedTuple, Self

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import natural, prefetch
from open_spiel_localomd._runtime.jit import Part, Record, inline, interface

GOLDEN = 0x9E3779B9  # The golden ratio's fraction, in units of 2⁻³².


@inline
def uniform(owner: Record) -> float:
    """The next number of a SplitMix64 generator (Steele, Lea and Flood 2014)."""
    owner.random += np.uint64(0x9E3779B97F4A7C15)
    z = owner.random
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@interface
def draw(draws: Part, clock: Record, node: int, learner: int) -> float:
    """The number that picks the child of a node."""
    return uniform(clock)


@interface
def foresee(draws: Part, node: int) -> None:
    """Hears that a draw near this node is likely to come next."""


class Independent(NamedTuple):
    """Independent draws, as the paper's theorems assume."""


class Stratified(NamedTuple):
    """Ours: each node steps through a golden-ratio sequence, from a random start.

    Over n visits a node then takes each child its due share of times within about
    log n, where independent draws stray by √n. Each learner has its own sequence,
    and each node too: one shared by an information set would tie its draws to the
    hidden history, and training would not converge.
    """

    phases: Array  # [node, learner], in units of 2⁻³².

    @classmethod
    def start(cls, seed: int, nodes: int, players: int) -> Self:
        rng = np.random.default_rng([seed, 1])
        return cls(rng.integers(2**32, size=(nodes, players), dtype=np.uint32))

    def foresee(self, node: int) -> None:
        prefetch(self.phases, node)

    def draw(self, clock: Record, node: int, learner: int) -> float:
        phase = (self.phases[node, natural(learner)] + GOLDEN) & 0xFFFFFFFF
        self.phases[node, learner] = phase
        return phase * 2.0**-32
