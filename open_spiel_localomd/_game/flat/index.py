"""A hash index from a player and a key to an information set, in compiled code.

A Python dict would cost more memory than all that is learned about a set.

A *key* is the string that names a set, and an *action list* holds its legal actions.
Under imperfect recall one key follows several rows of its player. The *keying* of an
index says what then counts as one set.
"""

from typing import Any, NamedTuple

import numpy as np

from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._runtime.intrinsics import eight_bytes, natural, wide
from open_spiel_localomd._runtime.jit import inline, kernel, routine, slicer

# Each key and parent row is a set of its own. Sets with one key are *twins*. The
# first is filed under the key and starts a list; the others under key and parent.
BY_PARENT = 0
BY_KEY = 1  # Each key is one set, and so far each has had one parent.
FORGETFUL = 2  # Each key is one set, which may have many parents.
ABSTRACT = 3  # Each key and action list is one set, which may have many parents.

SET = np.dtype(
    [
        ("first", "u4"),  # The row of its first action.
        ("count", "u4"),  # How many actions it has.
        ("parent", "u4"),  # The row of the player's previous move, or its root.
        ("action_list", "u4"),
        ("twin", "u4"),  # The next twin; 0 ends the list.
        ("hash", "u4"),
        ("end", "i8"),  # Where its key ends in `text`.
        ("player", "u2"),
    ]
)
_COUNTS = ("sets", "rows", "text", "twins", "action_lists", "actions", "keying")
USED = np.dtype([(name, "i8") for name in _COUNTS])

ABSENT = -1
CLASH = -2  # The key is known, with other legal actions.
ANY_PARENT = -1


class Index(NamedTuple):
    sets: Array
    text: Array  # All keys in UTF-8, end to end.
    # Open addressing, at most half full. A slot is 0, or holds a set's number plus 1.
    # Its spare high bits are those of the hash, which saves reading most other sets.
    slots: Array
    list_ends: Array  # Where each action list ends in `actions`.
    actions: Array  # The action ids of all distinct lists, end to end.
    list_slots: Array  # As `slots`, for action lists.
    used: Array  # One USED record; the arrays above may have spare room.


@inline
def _mix(code: Any, word: Any) -> Any:
    code = (code ^ np.uint64(word)) * np.uint64(0x9E3779B97F4A7C15)
    return code ^ (code >> np.uint64(32))


@inline
def _fold(code: Any) -> Any:
    return np.int64(_mix(code, 0) >> np.uint64(32))


@inline
def _list_hash(legal: Array) -> Any:
    code = np.uint64(1)
    for a in range(len(legal)):
        code = _mix(code, legal[a])
    return _fold(code)


@inline
def _hash(index: Index, player: int, key: Any, legal: Array) -> int:
    code = np.uint64(player + (len(key) << 16))
    if index.used[0].keying == ABSTRACT:
        code = _mix(code, _list_hash(legal))
    if len(key) < 8:
        for i in range(len(key)):
            code = _mix(code, key[i])
        return _fold(code)
    for i in range(0, len(key) - 8, 8):
        code = _mix(code, eight_bytes(key, i))
    return _fold(_mix(code, eight_bytes(key, len(key) - 8)))


@inline
def _twin_hash(code: int, parent: int) -> int:
    return (code + (parent + 1) * 0x61C88647) & 0xFFFFFFFF  # Never equal to `code`.


@slicer
def key_of(index: Index, x: int) -> Array:
    return index.text[index.sets[x - 1].end if x > 0 else 0 : index.sets[x].end]


@slicer
def listed_actions(index: Index, action_list: int) -> Array:
    start = index.list_ends[action_list - 1] if action_list > 0 else 0
    return index.actions[start : index.list_ends[action_list]]


@inline
def _same_key(first: Any, second: Any) -> bool:
    if len(first) != len(second) or len(first) < 8:
        return _same(first, second)
    last = len(first) - 8
    difference = eight_bytes(first, last) ^ eight_bytes(second, last)
    for i in range(0, last, 8):
        difference |= eight_bytes(first, i) ^ eight_bytes(second, i)
    return difference == 0


@inline
def _same(first: Any, second: Any) -> bool:
    if len(first) != len(second):
        return False
    difference = 0
    for i in range(len(first)):
        difference |= first[i] ^ second[i]
    return difference == 0


@routine
def _probe(
    index: Index, code: int, player: int, key: Any, legal: Array, parent: int
) -> int:
    mask = len(index.slots) - 1
    slot = code & mask
    while index.slots[slot]:
        x = natural((index.slots[slot] & mask) - 1)
        entry = index.sets[x]
        if (
            (index.slots[slot] ^ code) <= mask
            and entry.hash == code
            and entry.player == player
            and (parent == ANY_PARENT or entry.parent == parent)
            and _same_key(key_of(index, x), key)
        ):
            if not len(legal) or _same(listed_actions(index, entry.action_list), legal):
                return x
            if index.used[0].keying != ABSTRACT:
                return CLASH
        slot = (slot + 1) & mask
    return ABSENT


@inline
def _occupy(slots: Array, code: int, number: int) -> None:
    mask = len(slots) - 1
    slot = code & mask
    while slots[slot]:
        slot = (slot + 1) & mask
    slots[slot] = (code & ~mask) + number + 1


@inline
def find(index: Index, player: int, key: Any, legal: Array, parent: int) -> int:
    """The set of a decision, ABSENT or CLASH. With ANY_PARENT, the first twin.

    Unless sets are ABSTRACT, an empty `legal` matches any actions.
    """
    code = _hash(index, player, key, legal)
    head = _probe(index, code, player, key, legal, ANY_PARENT)
    if (
        head < 0
        or index.used[0].keying != BY_PARENT
        or parent == ANY_PARENT
        or parent == index.sets[head].parent
    ):
        return head
    return _probe(index, _twin_hash(code, parent), player, key, legal, wide(parent))


@inline
def _file(index: Index, x: int, key: Any, legal: Array) -> None:
    """Enters a set that `find` does not find, as a twin if its key is known."""
    entry = index.sets[x]
    entry.hash = _hash(index, entry.player, key, legal)
    entry.twin = 0
    if index.used[0].keying == BY_PARENT:
        head = find(index, wide(entry.player), key, legal, ANY_PARENT)
        if head != ABSENT:
            entry.hash = _twin_hash(entry.hash, entry.parent)
            entry.twin = index.sets[head].twin
            index.sets[head].twin = x
            index.used[0].twins += 1
    _occupy(index.slots, entry.hash, x)


@inline
def _list_number(index: Index, legal: Array) -> int:
    code = _list_hash(legal)
    mask = len(index.list_slots) - 1
    slot = code & mask
    while index.list_slots[slot]:
        action_list = (index.list_slots[slot] & mask) - 1
        if _same(listed_actions(index, action_list), legal):
            return action_list
        slot = (slot + 1) & mask
    used = index.used[0]
    for a in range(len(legal)):
        index.actions[used.actions + a] = legal[a]
    used.actions += len(legal)
    index.list_ends[used.action_lists] = used.actions
    used.action_lists += 1
    index.list_slots[slot] = used.action_lists
    return used.action_lists - 1


@routine
def repeats(actions: Array) -> bool:
    """Whether an action is listed twice. This is quick where they are in order."""
    greatest = -(2**63)
    for i in range(len(actions)):
        if actions[i] <= greatest:
            for j in range(i):
                if actions[j] == actions[i]:
                    return True
        greatest = max(greatest, actions[i])
    return False


@inline
def has_room(index: Index, sets: int, rows: int, text: int) -> bool:
    """Whether this many more sets, rows and bytes of keys can be added."""
    used = index.used[0]
    return (
        used.sets + sets <= min(len(index.sets), len(index.slots) // 2)
        and used.action_lists + sets
        <= min(len(index.list_ends), len(index.list_slots) // 2)
        and used.actions + rows <= len(index.actions)
        and used.text + text <= len(index.text)
    )


@routine
def add(index: Index, player: int, key: Array, legal: Array, parent: int) -> int:
    """Adds a set that is ABSENT, and returns its number. There must be room."""
    used = index.used[0]
    x = used.sets
    entry = index.sets[used.sets]
    entry.player = player
    entry.parent = parent
    entry.first = used.rows
    entry.count = len(legal)
    entry.action_list = _list_number(index, legal)
    text = index.text[used.text :]
    for i in range(len(key)):
        text[i] = key[i]
    used.sets += 1
    used.rows += len(legal)
    used.text += len(key)
    entry.end = used.text
    _file(index, x, key, legal)
    return x


@kernel
def file_all(index: Index) -> int:
    """Indexes every set. Returns one that contradicts an earlier one, or ABSENT."""
    for x in range(index.used[0].sets):
        entry = index.sets[x]
        key = key_of(index, x)
        legal = listed_actions(index, entry.action_list)
        if find(index, wide(entry.player), key, legal, wide(entry.parent)) != ABSENT:
            return x
        _file(index, x, key, legal)
    return ABSENT


@kernel
def rehash(index: Index, sets: bool) -> None:
    """Fills the slots of the sets, or else of the lists, which must be empty."""
    if sets:
        for x in range(index.used[0].sets):
            _occupy(index.slots, index.sets[x].hash, x)
    else:
        for action_list in range(index.used[0].action_lists):
            _occupy(
                index.list_slots,
                _list_hash(listed_actions(index, action_list)),
                action_list,
            )


@kernel
def look_up(index: Index, player: int, key: bytes, legal: Array) -> int:
    return find(index, player, key, legal, ANY_PARENT)


@kernel
def match(index: Index, other: Index, found: Array) -> None:
    """Looks up each set of `index` in `other`."""
    for x in range(len(found)):
        key = key_of(index, x)
        legal = listed_actions(index, index.sets[x].action_list)
        found[x] = find(other, wide(index.sets[x].player), key, legal, ANY_PARENT)
