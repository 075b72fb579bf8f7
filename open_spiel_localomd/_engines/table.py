"""The numbers that a solver learns, shared with its live policies."""

import threading
from collections.abc import Iterable

import numpy as np

from open_spiel_localomd._engines import average
from open_spiel_localomd._game import treeplex
from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._jit import Array
from open_spiel_localomd._memory import MemoryLimitError
from open_spiel_localomd._rules.base import Column


class Table:
    """A record for each set and each row, holding the columns of one rule.

    Hold `lock` while using the arrays: training writes them without the GIL, and the
    online engine moves them as they grow.
    """

    def __init__(
        self, infosets: InfoSets, columns: Iterable[Column], memory_limit: int
    ) -> None:
        self.lock = threading.RLock()
        self.columns = tuple(columns)
        self.memory_limit = memory_limit
        self.reset(infosets)

    def reset(self, infosets: InfoSets) -> None:
        """Starts afresh on these sets. Only the roots are filled in."""
        self.infosets = infosets
        # With the spare records, Numba never takes a column for a contiguous array.
        self.stats = np.zeros(len(infosets.sets) + 2, self._dtype("set"))
        self.rows = np.zeros(infosets.num_rows + 2, self._dtype("row"))
        self.rows["prob"][: infosets.players] = 1.0

    def _dtype(self, per: str) -> np.dtype:
        fields = [(c.name, np.dtype(c.dtype)) for c in self.columns if c.per == per]
        return np.dtype(sorted(fields, key=lambda field: -field[1].itemsize))

    @property
    def nbytes(self) -> int:
        return self.infosets.nbytes + self.stats.nbytes + self.rows.nbytes

    def check_room(self, extra: int) -> None:
        """Raises unless `extra` more bytes fit within the limit."""
        if self.nbytes + extra > self.memory_limit:
            raise MemoryLimitError(
                f"The tables need {self.nbytes + extra:,} bytes, over the memory limit "
                f"of {self.memory_limit:,}, with {len(self.infosets):,} information "
                "sets. Nothing learned is lost: raise memory_limit to train on."
            )

    def column(self, name: str) -> Array:
        """A view of the part of a column that is in use."""
        if name in (self.stats.dtype.names or ()):
            return self.stats[name][: len(self.infosets)]
        return self.rows[name][: self.infosets.num_rows]

    def _sums(self) -> average.Sums:
        return average.Sums(
            self.infosets.records,
            self.stats["settled"],
            self.column("prob"),
            self.rows["weight"],
            int(self.infosets.are_shared),
        )

    def policy_at(self, x: int, averaged: bool) -> Array:
        return average.read_one(self._sums(), x, averaged)

    def policy(self, averaged: bool, merged: bool = True) -> Array:
        """The average or current policy of every row."""
        policy, plan = average.read_all(self._sums(), averaged)
        return treeplex.merge_twins(self.infosets, policy, plan) if merged else policy
