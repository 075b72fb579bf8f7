"""Where a `TablePolicy` gets its numbers: a solver's table, or a fixed array."""

import contextlib
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._runtime.arrays import Array


class Source(Protocol):
    @property
    def lock(self) -> Any: ...

    @property
    def infosets(self) -> InfoSets: ...

    def at(self, x: int) -> Array: ...

    def fixed(self, growing: bool) -> "Fixed": ...


def entry_at(table: Source, x: int) -> dict[int, float]:
    """A set's numbers, by action."""
    return dict(zip(table.infosets.legal_actions(x), table.at(x).tolist(), strict=True))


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

    def entries(self, player: int) -> Iterator[tuple[str, dict[int, float]]]:
        """Each information state of a player, with its actions' numbers."""
        infosets = self.infosets
        heads = infosets.heads()
        for x in heads[infosets.records["player"][heads] == player].tolist():
            yield infosets.name(x)[1], entry_at(self, x)

    def by_player(self) -> dict[int, dict[str, dict[int, float]]]:
        return {p: dict(self.entries(p)) for p in range(self.infosets.players)}

    def by_string(self, players: Iterable[int]) -> dict[str, dict[int, float]]:
        """Raises if two of the players share an information state."""
        table: dict[str, dict[int, float]] = {}
        for player in players:
            for key, numbers in self.entries(player):
                if table.setdefault(key, numbers) is not numbers:
                    raise shared_string(player, key)
        return table


def shared_string(player: int, key: str) -> ValueError:
    return ValueError(
        f"The {set_name(player, key)} has the same string as another player's, so a "
        "table keyed by string alone would merge them: use the policy as it is, "
        "by_player=True, or to_pyspiel(player=...) for each player."
    )


class PlainTable(NamedTuple):
    """A whole policy in arrays. Abstract sets are keyed by observation strings."""

    fixed: Fixed
    complete: bool  # Whether it has every set. Otherwise the others are uniform.


def over_legal(
    table: Source, x: int, legal: Sequence[int], owner: object
) -> dict[int, float]:
    """The policy at a set that was listed in another order, or without its zeros."""
    probabilities = entry_at(table, x)
    illegal = probabilities.keys() - set(legal)
    if illegal:
        raise ValueError(
            f"{owner} gives the {set_name(*table.infosets.name(x))} the illegal action "
            f"{min(illegal)}: remove it, or use the game that the policy was made for."
        )
    return {action: probabilities.get(action, 0.0) for action in legal}


def joined(first: Fixed, second: Fixed) -> Fixed:
    """The sets of the first, and those of the second that it lacks."""
    is_new = second.infosets.found_in(first.infosets) == index.ABSENT
    others = second.infosets.heads()
    parts = (first, first.infosets.heads()), (second, others[is_new[others]])
    players = first.infosets.players
    names = []
    rows = [np.ones(players)]
    for table, sets in parts:
        for x in sets.tolist():
            names.append((*table.infosets.name(x), table.infosets.legal_actions(x)))
            rows.append(table.at(x))
    keying = index.ABSTRACT if first.infosets.are_abstract else index.BY_KEY
    return Fixed(InfoSets.from_names(players, keying, names), np.concatenate(rows))
