"""The sizes of a game's inputs and payoffs, so that neither matters to learning."""

import math
from typing import NamedTuple

import numpy as np

from open_spiel_localomd._game.drivers.lockstep import Decisions, Lockstep
from open_spiel_localomd._game.inspection.tensors import TensorForm
from open_spiel_localomd._play import loop
from open_spiel_localomd._runtime.arrays import Array

LEAST_INPUT_SCALE = 1e-20
_WATCHED_BATCHES = 8


class PayoffScale(NamedTuple):
    """Statistics of the first batches whose payoffs have any spread."""

    batches: float
    variance: float
    means: Array  # [player]

    @classmethod
    def from_array(cls, array: Array) -> "PayoffScale":
        return cls(batches=float(array[0]), variance=float(array[1]), means=array[2:])

    def to_array(self) -> Array:
        return np.array([self.batches, self.variance, *self.means])

    @property
    def is_final(self) -> bool:
        return self.batches >= _WATCHED_BATCHES

    @property
    def deviation(self) -> float:
        return math.sqrt(self.variance) or 1.0

    def updated(self, returns: Array) -> "PayoffScale":
        """With a batch's returns [episode, player] among them."""
        if not len(returns):
            return self
        variance = float(np.square(returns - self.means).mean())
        share = 1 / (self.batches + 1)
        return PayoffScale(
            batches=self.batches + (variance > 0),
            variance=self.variance + share * (variance - self.variance),
            means=self.means + share * (returns.mean(axis=0) - self.means),
        )

    def normalised(self, returns: Array) -> Array:
        return ((returns - self.means) / self.deviation).astype(np.float32)


class Pilot(NamedTuple):
    """What some whole episodes of uniform play show. Nothing learns from them."""

    input_scales: Array  # [size]: each input's largest size, or 1 if it was always 0.
    mean_returns: Array  # [player]


def play_pilot(games: Lockstep, form: TensorForm, episodes: int, seed: int) -> Pilot:
    slots = np.arange(episodes)
    games.counters = np.zeros(0, np.uint16)
    games.place(slots, Lockstep.random_keys(episodes, [seed, 0, 0, 2]))
    largest = np.zeros(form.size, np.float32)

    def act(found: Decisions) -> Array:
        tensors = games.tensors(found.slots, form)
        np.maximum.at(largest, tensors.ids, np.abs(tensors.values))
        return loop.drawn(loop.uniform(games, found), found)

    loop.play_on(games, slots, act)
    largest[largest <= LEAST_INPUT_SCALE] = 1
    return Pilot(input_scales=largest, mean_returns=games.returns[slots].mean(axis=0))
