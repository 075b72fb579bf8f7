"""A hash index from (player, information state, parent sequence) to a set.

A Python dict would cost more memory than all that is learned about a set.

Under imperfect recall one information state follows several parent sequences, and
each pair is a set of its own. Such sets are *twins*. The first one met is filed
under the state alone and starts a list of them; the others are filed under the
state and their parent.
"""

from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._jit import Array, Record, inline, kernel

SET = np.dtype(
    [
        ("first", "u4"),  # The row of its first action.
        ("count", "u4"),  # How many actions it has.
        ("parent", "u4"),  # The row of the player's previous move, or its root.
        ("menu", "u4"),  # Which list of action ids it offers.
        ("twin", "u4"),  # The next twin; 0 ends the list.
        ("hash", "u4"),
        ("end", "i8"),  # Where its string ends in `text`.
        ("player", "u2"),
    ]
)
USED = np.dtype([("sets", "i8"), ("rows", "i8"), ("text", "i8"), ("twins", "i8")])

ABSENT = -1
_ANY_PARENT = -1


class Index(NamedTuple):
    sets: Array
    text: Array  # All information states in UTF-8, end to end.
    slots: Array  # Open addressing: a set's number plus 1, or 0. At most half full.
    used: Array  # One USED record; the arrays above may have spare room.


@inline
def _hash(player: int, key: Any) -> int:
    code = np.uint64(0xCBF29CE484222325) + np.uint64(player)  # FNV-1a.
    for i in range(len(key)):
        code = (code ^ np.uint64(key[i])) * np.uint64(0x100000001B3)
    return np.int64((code * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(32))  # type: ignore[return-value]


@inline
def _twin_hash(code: int, parent: int) -> int:
    return (code + (parent + 1) * 0x61C88647) & 0xFFFFFFFF  # Never equal to `code`.


@inline
def _start(index: Index, x: int) -> int:
    return index.sets[x - 1].end if x > 0 else 0


@inline
def _spells(index: Index, x: int, key: Any) -> bool:
    start = _start(index, x)
    if index.sets[x].end - start != len(key):
        return False
    difference = 0
    for i in range(len(key)):
        difference |= index.text[np.uint64(start + i)] ^ key[i]
    return difference == 0


@inline
def _probe(index: Index, code: int, player: int, key: Any, parent: int) -> int:
    mask = len(index.slots) - 1
    slot = code & mask
    while index.slots[slot]:
        x = index.slots[slot] - 1
        entry: Record = index.sets[x]
        if (
            entry.hash == code
            and entry.player == player
            and (parent < 0 or entry.parent == parent)
            and _spells(index, x, key)
        ):
            return x
        slot = (slot + 1) & mask
    return ABSENT


@inline
def _occupy(index: Index, x: int) -> None:
    mask = len(index.slots) - 1
    slot = index.sets[x].hash & mask
    while index.slots[slot]:
        slot = (slot + 1) & mask
    index.slots[slot] = x + 1


@inline
def find_head(index: Index, player: int, key: Any) -> int:
    """The first set with this information state, or ABSENT."""
    return _probe(index, _hash(player, key), player, key, _ANY_PARENT)


@inline
def find_twin(index: Index, head: int, key: Any, parent: int) -> int:
    """The set among `head` and its twins that has this parent, or ABSENT."""
    entry = index.sets[head]
    if entry.parent == parent:
        return head
    return _probe(index, _twin_hash(entry.hash, parent), entry.player, key, parent)


@inline
def file(index: Index, x: int, head: int, key: Any) -> None:
    """Enters set `x` in the index, as a twin of `head` unless that is ABSENT."""
    entry = index.sets[x]
    if head == ABSENT:
        entry.hash = _hash(entry.player, key)
        entry.twin = 0
    else:
        entry.hash = _twin_hash(index.sets[head].hash, entry.parent)
        entry.twin = index.sets[head].twin
        index.sets[head].twin = x
        index.used[0].twins += 1
    _occupy(index, x)


@kernel
def file_all(index: Index) -> int:
    """Indexes every set. Returns one that contradicts an earlier one, or ABSENT."""
    for x in range(index.used[0].sets):
        entry = index.sets[x]
        key = index.text[_start(index, x) : entry.end]
        head = find_head(index, entry.player, key)
        if head != ABSENT and (
            index.sets[head].menu != entry.menu
            or find_twin(index, head, key, entry.parent) != ABSENT
        ):
            return x
        file(index, x, head, key)
    return ABSENT


@kernel
def rehash(index: Index) -> None:
    """Fills new, empty slots."""
    for x in range(index.used[0].sets):
        _occupy(index, x)


@kernel
def look_up(index: Index, player: int, key: bytes) -> int:
    return find_head(index, player, key)
