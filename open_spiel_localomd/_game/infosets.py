"""The information sets of a game, in ragged arrays that both engines use.

Every action of every set has a *row*, the paper's sequence (x, a). Rows 0 to
`players - 1` are the players' empty sequences, the roots. A set always comes after
the set that owns its parent row, so one pass in order runs top down.
"""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from open_spiel_localomd._game import index
from open_spiel_localomd._jit import Array


def describe(player: int, key: str) -> str:
    """Names an information set in an error message."""
    shown = key if len(key) <= 120 else key[:117] + "..."
    return f"information set {shown!r} of player {player}"


def different_actions(player: int, key: str) -> ValueError:
    return ValueError(
        f"The {describe(player, key)} has different legal actions in different "
        "histories: give all its histories the same actions, in the same order."
    )


def slots_for(sets: int) -> int:
    """The size of a hash index that `sets` entries leave at most half full."""
    return 1 << (2 * sets + 1).bit_length()


class Menus:
    """The distinct lists of legal actions. Most games have few."""

    def __init__(self, menus: Iterable[tuple[int, ...]] = ()) -> None:
        self.actions = list(menus)
        self.numbers = {menu: number for number, menu in enumerate(self.actions)}
        self.nbytes = sum(map(self.cost, self.actions))

    @staticmethod
    def cost(menu: tuple[int, ...]) -> int:
        """About how many bytes a menu holds. Python shares integers up to 256."""
        return 120 + len(menu) * (8 if max(menu, default=0) <= 256 else 40)

    def number(self, menu: tuple[int, ...], player: int, key: str) -> int:
        """The number of a menu, which is checked and added if it is new."""
        if menu not in self.numbers:
            if not menu:
                raise ValueError(f"The {describe(player, key)} has no legal action.")
            if len(set(menu)) < len(menu):
                raise ValueError(
                    f"The {describe(player, key)} lists one action twice. In an EFG "
                    "file, two actions share a label: give each its own."
                )
            self.actions.append(menu)
            self.numbers[menu] = len(self.actions) - 1
            self.nbytes += self.cost(menu)
        return self.numbers[menu]


class InfoSets:
    """The sets met so far: all of them on the tree engine."""

    def __init__(self, players: int, menus: Menus, sets: Array, text: Array) -> None:
        """Takes SET records whose player, parent, menu and end are filled in."""
        self.players = players
        self.menus = menus
        self.sets = sets
        self.text = text
        self.slots = np.zeros(slots_for(len(sets)), np.uint32)
        counts = np.array([len(menu) for menu in menus.actions], np.int64)[sets["menu"]]
        sets["count"] = counts
        sets["first"] = players + np.cumsum(counts) - counts
        rows = players + counts.sum()
        self.used = np.array([(len(sets), rows, len(text), 0)], index.USED)
        clash = index.file_all(self.index) if len(sets) else index.ABSENT
        if clash != index.ABSENT:
            raise different_actions(*self.name(clash))

    @classmethod
    def from_lists(
        cls,
        players: int,
        menus: Menus,
        names: Sequence[tuple[int, str, int]] = (),
        menu_numbers: Sequence[int] = (),
    ) -> Self:
        """Builds from each set's (player, information state, parent) and menu."""
        keys = [key.encode() for _, key, _ in names]
        sets = np.zeros(len(names), index.SET)
        sets["player"] = [player for player, _, _ in names]
        sets["parent"] = [parent for _, _, parent in names]
        sets["menu"] = menu_numbers
        sets["end"] = np.cumsum([len(key) for key in keys])
        return cls(players, menus, sets, np.frombuffer(b"".join(keys), "u1").copy())

    def copy(self) -> Self:
        menus = Menus(self.menus.actions)
        return type(self)(self.players, menus, self.records.copy(), self.keys.copy())

    def __len__(self) -> int:
        return int(self.used["sets"][0])

    @property
    def num_rows(self) -> int:
        return int(self.used["rows"][0])

    @property
    def num_twins(self) -> int:
        """How many sets repeat an information state: 0 under perfect recall."""
        return int(self.used["twins"][0])

    @property
    def records(self) -> Array:
        return self.sets[: len(self)]

    @property
    def keys(self) -> Array:
        return self.text[: self.used["text"][0]]

    @property
    def index(self) -> index.Index:
        return index.Index(self.sets, self.text, self.slots, self.used)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.index) + self.menus.nbytes

    def find(self, player: int, key: str) -> int:
        """The first set with this information state, or `index.ABSENT`."""
        return index.look_up(self.index, player, key.encode())

    def name(self, x: int) -> tuple[int, str]:
        """The player and the information state of a set."""
        ends = self.sets["end"]
        key = self.text[ends[x - 1] if x else 0 : ends[x]].tobytes().decode()
        return int(self.sets["player"][x]), key

    def actions(self, x: int) -> tuple[int, ...]:
        return self.menus.actions[self.sets["menu"][x]]

    def span(self, x: int) -> slice:
        """The rows of a set."""
        first = int(self.sets["first"][x])
        return slice(first, first + int(self.sets["count"][x]))

    def heads(self) -> Array:
        """One set for each distinct (player, information state)."""
        is_head = np.ones(len(self), bool)
        twins = self.records["twin"]
        is_head[twins[twins > 0]] = False
        return np.flatnonzero(is_head)

    def spread(self, per_set: Array) -> Array:
        """Repeats a value for each set over its rows. Roots get 1."""
        counts = np.concatenate([[self.players], self.records["count"]])
        return np.repeat(np.concatenate([np.ones(1, per_set.dtype), per_set]), counts)

    def totals(self, per_row: Array) -> Array:
        """Sums a value for each row over each set."""
        return np.add.reduceat(per_row, self.records["first"])

    def normalised(self, per_row: Array) -> Array:
        """The policy proportional to positive weights."""
        policy = self.spread(self.totals(per_row))
        rows = slice(self.players, None)
        np.divide(per_row[rows], policy[rows], out=policy[rows])
        return policy

    def uniform(self) -> Array:
        return self.spread(1.0 / self.records["count"])
