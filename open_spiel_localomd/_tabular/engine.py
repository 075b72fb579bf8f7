"""What the two engines have in common: the state of a run."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
import pyspiel

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._rules.base import EPISODE
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.memory import MemoryLimitError
from open_spiel_localomd._tabular import protocol, units
from open_spiel_localomd._tabular.algorithm import Algorithm
from open_spiel_localomd._tabular.table import Table


class Engine:
    """Holds the table, the clock with its random state, and the payoffs' scales."""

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
        self.memory_limit = memory_limit
        self.batch = batch
        self.table = Table(infosets, algorithm.columns)
        self.clock = protocol.new_clock(seed)
        self.scales = units.new_scales(game, algorithm.units)
        self._episodes = np.zeros(len(algorithm.episodes) * batch, EPISODE)
        learners, stages = np.repeat(algorithm.episodes, batch, axis=0).T
        self._episodes["learner"] = learners
        self._episodes["stage"] = stages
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

    def check_room(self, extra: int = 0) -> None:
        """Raises unless `extra` more bytes fit within the limit."""
        need = self.table.nbytes + self.nbytes + extra
        if need > self.memory_limit:
            raise MemoryLimitError(
                f"The tables need {need:,} bytes, over the memory limit of "
                f"{self.memory_limit:,}, with {len(self.table.infosets):,} information "
                "sets. Nothing learned is lost: raise memory_limit to train on."
            )

    def _schedule(self) -> protocol.Schedule:
        return protocol.Schedule(
            self.clock,
            self.scales,
            self._episodes,
            self._losses,
            self.table.rows["weight"],
            int(self.algorithm.simultaneous),
            float(self.algorithm.weight_power),
        )
