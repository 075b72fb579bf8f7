"""A game's information sets with their strings and actions, in growing arrays."""

import copy
import itertools
from collections.abc import Sequence
from typing import Self

import numpy as np

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.treeplex import Treeplex, ranges
from open_spiel_localomd._game.kinds import set_name
from open_spiel_localomd._runtime import memory
from open_spiel_localomd._runtime.arrays import Array


def _slots_for(entries: int) -> int:
    """The size of a hash index that is at most half full with so many entries."""
    return 1 << (2 * entries + 1).bit_length()


class InfoSets(Treeplex):
    """The sets met so far, which on the tree engine are all of them."""

    def __init__(self, players: int, keying: int) -> None:
        super().__init__(players, np.zeros(0, index.SET))
        self.text = np.zeros(0, np.uint8)
        self.list_ends = np.zeros(0, np.int64)
        self.actions = np.zeros(0, np.int64)
        self.slots = np.zeros(2, np.uint32)
        self.list_slots = np.zeros(2, np.uint32)
        self.used = np.zeros(1, index.USED)
        self.used["rows"] = players
        self.used["keying"] = keying

    @classmethod
    def from_arrays(
        cls,
        players: int,
        keying: int,
        sets: Array,
        text: Array,
        list_sizes: Array,
        actions: Array,
    ) -> Self:
        """Takes SET records whose player, parent, action_list and end are filled in.

        Raises `ValueError` if a set is there twice, or lists an action twice.
        """
        self = cls(players, keying)
        self.sets = sets
        self.text = text
        self.actions = actions
        self.list_ends = np.cumsum(list_sizes)
        counts = list_sizes[sets["action_list"]]
        sets["count"] = counts
        sets["first"] = players + np.cumsum(counts) - counts
        self.used["sets"] = len(sets)
        self.used["rows"] = players + counts.sum()
        self.used["text"] = len(text)
        self.used["actions"] = len(actions)
        self.used["action_lists"] = len(list_sizes)
        self.slots = np.zeros(_slots_for(len(sets)), np.uint32)
        self.list_slots = np.zeros(_slots_for(len(list_sizes)), np.uint32)
        owners = np.repeat(np.arange(len(list_sizes)), list_sizes)
        ordered = actions[np.lexsort((actions, owners))]
        if ((ordered[1:] == ordered[:-1]) & (owners[1:] == owners[:-1])).any():
            raise ValueError("a set lists one action twice")
        index.rehash(self.index, False)
        clash = index.file_all(self.index)
        if clash != index.ABSENT:
            raise ValueError(f"the {set_name(*self.name(clash))} is ambiguous")
        return self

    @classmethod
    def from_names(
        cls, players: int, keying: int, names: Sequence[tuple[int, str, Sequence[int]]]
    ) -> Self:
        """Builds from each set's player, key and actions. All hang from the roots."""
        keys = [key.encode() for _, key, _ in names]
        action_lists: dict[tuple[int, ...], int] = {}
        sets = np.zeros(len(names), index.SET)
        sets["player"] = sets["parent"] = [player for player, _, _ in names]
        sets["action_list"] = [
            action_lists.setdefault(tuple(m), len(action_lists)) for _, _, m in names
        ]
        sets["end"] = np.cumsum([len(key) for key in keys])
        text = np.frombuffer(b"".join(keys), np.uint8).copy()
        sizes = np.fromiter(map(len, action_lists), np.int64)
        actions = np.fromiter(itertools.chain(*action_lists), np.int64)
        return cls.from_arrays(players, keying, sets, text, sizes, actions)

    def copy(self) -> Self:
        return copy.deepcopy(self)

    def __len__(self) -> int:
        return self._used("sets")

    def _used(self, name: str) -> int:
        return self.used[name].item()

    @property
    def num_rows(self) -> int:
        return self._used("rows")

    @property
    def num_twins(self) -> int:
        """How many sets repeat a key. It is 0 under perfect recall."""
        return self._used("twins")

    @property
    def keying(self) -> int:
        return self._used("keying")

    @property
    def are_shared(self) -> bool:
        """Whether a set may have several parents, of which it notes only the first."""
        return self.keying >= index.FORGETFUL

    @property
    def are_abstract(self) -> bool:
        return self.keying == index.ABSTRACT

    @property
    def forgets(self) -> bool:
        """Whether the game has been seen to have imperfect recall."""
        return self._used("twins") > 0 or self.keying == index.FORGETFUL

    @property
    def keys(self) -> Array:
        return self.text[: self._used("text")]

    @property
    def list_sizes(self) -> Array:
        return np.diff(self.list_ends[: self._used("action_lists")], prepend=0)

    @property
    def listed_actions(self) -> Array:
        return self.actions[: self._used("actions")]

    @property
    def index(self) -> index.Index:
        return index.Index(*(getattr(self, name) for name in index.Index._fields))

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.index)

    def plan_growth(
        self, growth: memory.Growth, sets: int, rows: int, text: int
    ) -> None:
        """Asks for room for so many more sets, rows and bytes. Call `rehash` after."""
        more = {"sets": sets, "action_lists": sets, "actions": rows, "text": text}
        need = {name: self._used(name) + count for name, count in more.items()}
        need["list_ends"] = need.pop("action_lists")
        growth.need(self, need)
        for slots, entries in (self.slots, "sets"), (self.list_slots, "list_ends"):
            added = max(_slots_for(need[entries]) - len(slots), 0)
            growth.nbytes += slots.itemsize * added

    def rehash(self, sets: int) -> None:
        """Enlarges the hash indexes, if they cannot take so many more sets."""
        for name, entries in ("slots", "sets"), ("list_slots", "action_lists"):
            size = _slots_for(self._used(entries) + sets)
            if size > len(getattr(self, name)):
                slots = np.zeros(size, np.uint32)
                index.rehash(self.index._replace(**{name: slots}), name == "slots")
                setattr(self, name, slots)

    def find(self, player: int, key: str, legal: Sequence[int]) -> int:
        """The first set with this key, or `index.ABSENT`, or `index.CLASH`."""
        return index.look_up(
            self.index, player, key.encode(), np.array(legal, np.int64)
        )

    def found_in(self, other: "InfoSets") -> Array:
        """`other.find` of each of these sets."""
        found = np.empty(len(self), np.int64)
        index.match(self.index, other.index, found)
        return found

    def name(self, x: int) -> tuple[int, str]:
        """The player and the key of a set."""
        ends = self.sets["end"]
        key = self.text[ends[x - 1] if x else 0 : ends[x]].tobytes().decode()
        return int(self.sets["player"][x]), key

    def legal_actions(self, x: int) -> list[int]:
        """The action ids of a set."""
        end = self.list_ends[self.sets["action_list"][x]]
        return self.actions[end - self.sets["count"][x] : end].tolist()

    def heads(self) -> Array:
        """The sets that are not the twin of an earlier one."""
        is_head = np.ones(len(self), bool)
        twins = self.records["twin"]
        is_head[twins[twins > 0]] = False
        return np.flatnonzero(is_head)

    def head_of_each(self) -> Array:
        """For each set, the first of its twins."""
        heads = np.arange(len(self))
        twins = self.records["twin"]
        heirs = np.flatnonzero(twins)
        heads[twins[heirs]] = heirs
        while not np.array_equal(heads[heads], heads):
            heads = heads[heads]
        return heads

    def subset(self, sets: Array, keying: int) -> Self:
        """Some sets, in their order. BY_PARENT needs each one's parent among them."""
        records = self.sets[sets]
        starts = np.append(0, self.records["end"])[sets]
        sizes = records["end"] - starts
        records["end"] = np.cumsum(sizes)
        if keying == index.BY_PARENT:
            rows = np.append(np.arange(self.players), self.rows_of(sets))
            records["parent"] = rows.searchsorted(records["parent"])
        else:
            records["parent"] = records["player"]
        text = self.text[ranges(starts, sizes)]
        lists = self.list_sizes, self.listed_actions.copy()
        return self.from_arrays(self.players, keying, records, text, *lists)
