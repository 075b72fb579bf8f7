"""What the two engines have in common: the state of a run."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pyspiel

from open_spiel_localomd._engines import protocol, units
from open_spiel_localomd._engines.algorithm import Algorithm
from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._jit import Array
from open_spiel_localomd._rules.base import EPISODE


class Engine:
    name: ClassVar[str]
    # Plays so many rounds. After an exception, the next call takes up the same round.
    play: Callable[[int], object]

    def __init__(
        self,
        game: pyspiel.Game,
        algorithm: Algorithm,
        seed: int,
        memory_limit: int,
        infosets: InfoSets,
        batch: int = 1,
    ) -> None:
        """There is room for the episodes of `batch` rounds, each learner's together."""
        self.algorithm = algorithm
        self.table = Table(infosets, algorithm.columns, memory_limit)
        self.clock = protocol.new_clock(seed)
        self.gauge = units.new_gauge(game, algorithm.units)
        self._episodes = np.zeros(len(algorithm.episodes) * batch, EPISODE)
        learners, stages = np.repeat(algorithm.episodes, batch, axis=0).T
        self._episodes["learner"], self._episodes["stage"] = learners, stages
        self._episodes["number"] = range(len(self._episodes))
        self._losses = np.zeros((len(self._episodes), game.num_players()))
        self._rounds = self.clock["rounds"]

    @property
    def rounds(self) -> int:
        return self._rounds.item()

    @property
    def nbytes(self) -> int:
        """What it holds for the game's histories."""
        raise NotImplementedError

    def history_arrays(self) -> dict[str, Array]:
        """What it has learned about histories, by the names in checkpoints."""
        raise NotImplementedError

    def _schedule(self) -> protocol.Schedule:
        return protocol.Schedule(
            self.clock,
            self.gauge,
            self._episodes,
            self._losses,
            self.table.rows["weight"],
            int(self.algorithm.simultaneous),
            float(self.algorithm.weight_power),
        )
