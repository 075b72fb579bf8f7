"""Where a `TablePolicy` gets its numbers: a solver's table, or a fixed array."""

import contextlib
from typing import Any, NamedTuple

from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game.infosets import InfoSets
from open_spiel_localomd._jit import Array


class Fixed(NamedTuple):
    infosets: InfoSets
    rows: Array  # Twins agree.

    @property
    def lock(self) -> Any:
        return contextlib.nullcontext()

    def at(self, x: int) -> Array:
        return self.rows[self.infosets.span(x)]

    def fixed(self, growing: bool) -> "Fixed":
        return self


class Live(NamedTuple):
    table: Table
    averaged: bool

    @property
    def lock(self) -> Any:
        return self.table.lock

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
