"""Where a `TablePolicy` gets its numbers: a solver's table, or a fixed array."""

import contextlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game.infosets import InfoSets, set_name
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


class PlainTable(NamedTuple):
    """A whole policy in arrays. Abstract sets are keyed by observation strings."""

    fixed: Fixed
    complete: bool  # Whether it has every set. Otherwise the others are uniform.


class Tabled:
    """A policy that can often be read without asking it state by state."""

    def _plain_table(self) -> PlainTable | None:
        """None if part of the policy is code."""
        raise NotImplementedError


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


def over_legal(
    table: Fixed | Live, x: int, legal: Sequence[int], owner: object
) -> dict[int, float]:
    """The policy at a set that was listed in another order, or without its zeros."""
    odds = dict(zip(table.infosets.menu(x), table.at(x).tolist(), strict=True))
    for action in sorted(odds.keys() - set(legal)):
        raise ValueError(
            f"{owner} gives the {set_name(*table.infosets.name(x))} the illegal action "
            f"{action}: remove it, or use the game that the policy was made for."
        )
    return {action: odds.get(action, 0.0) for action in legal}
