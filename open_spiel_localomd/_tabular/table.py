"""The numbers that a solver learns, shared with its live policies."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.flat.twins import merge_twins
from open_spiel_localomd._policies.tables import Fixed
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._tabular import average


def record_of(columns: Iterable[Column], per: str) -> np.dtype:
    """The type of a set's or a row's record."""
    fields = [(c.name, np.dtype(c.dtype)) for c in columns if c.per == per]
    return np.dtype(sorted(fields, key=lambda field: -field[1].itemsize))


class Table:
    """A record for each set and each row, holding the columns of one rule.

    Hold the solver's lock while using the arrays: training writes them without the
    GIL, and the online engine moves them as they grow.
    """

    def __init__(self, infosets: InfoSets, columns: Iterable[Column]) -> None:
        self.columns = tuple(columns)
        self.reset(infosets)

    def reset(self, infosets: InfoSets) -> None:
        """Starts afresh on these sets. Only the roots are filled in."""
        self.infosets = infosets
        # With the spare records, Numba never takes a column for a contiguous array.
        self.stats = np.zeros(len(infosets.sets) + 2, record_of(self.columns, "set"))
        self.rows = np.zeros(infosets.num_rows + 2, record_of(self.columns, "row"))
        self.rows["prob"][: infosets.players] = 1.0

    @property
    def nbytes(self) -> int:
        return self.infosets.nbytes + self.stats.nbytes + self.rows.nbytes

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
        return merge_twins(self.infosets, policy, plan) if merged else policy


class Live(NamedTuple):
    """A table's current or average policy, as the `Source` of a `TablePolicy`."""

    table: Table
    averaged: bool
    lock: Any

    @property
    def infosets(self) -> InfoSets:
        return self.table.infosets

    def at(self, x: int) -> Array:
        return self.table.policy_at(x, self.averaged)

    def fixed(self, growing: bool) -> Fixed:
        """The policy as it is now. Sets that may still grow are copied."""
        with self.lock:
            infosets = self.infosets.copy() if growing else self.infosets
            return Fixed(infosets, self.table.policy(self.averaged))
