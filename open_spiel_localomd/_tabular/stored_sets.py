"""Information sets and their columns as an archive's arrays.

Compiled code trusts every index, so all that is read is checked here first.
"""

from collections.abc import Iterator

import numpy as np

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._runtime.arrays import Array
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.archive import Member, Reader

_FIELDS = {
    "player": "player",
    "parent": "parent",
    "menu": "action_list",
    "key_end": "end",
}
# The largest magnitude by a column's type. No run comes near those of the floats.
_GREATEST = {"f8": 1e200, "f4": 1e38, "u1": 254}
PROB = Column("row", "prob", "distribution")
_FOLDERS = {"set": "set", "row": "action"}


def set_members(infosets: InfoSets, prefix: str = "") -> Iterator[Member]:
    for stored, field in _FIELDS.items():
        yield Member(f"{prefix}sets/{stored}", infosets.records[field], "i8")
    yield Member(f"{prefix}sets/keys", infosets.keys, "u1")
    yield Member(f"{prefix}sets/keying", infosets.used["keying"], "i8")
    yield Member(f"{prefix}menus/size", infosets.list_sizes, "i8")
    yield Member(f"{prefix}menus/actions", infosets.listed_actions, "i8")


def name_of(column: Column, prefix: str = "") -> str:
    return f"{prefix}{_FOLDERS[column.per]}/{column.name}"


def column_member(column: Column, values: Array, prefix: str = "") -> Member:
    return Member(name_of(column, prefix), values, "f8")


def read_sets(reader: Reader, players: int, prefix: str = "") -> InfoSets:
    keying = reader.array(f"{prefix}sets/keying", "i8", (1,)).item()
    reader.require(index.BY_PARENT <= keying <= index.ABSTRACT, "bad keying")
    sizes = reader.array(f"{prefix}menus/size", "i8", None)
    reader.require(((sizes > 0) & (sizes < 2**31)).all(), "a set has no action")
    actions = reader.array(f"{prefix}menus/actions", "i8", (sizes.sum(),)).copy()
    text = reader.array(f"{prefix}sets/keys", "u1", None).copy()
    sets = np.zeros(reader.length(f"{prefix}sets/player"), index.SET)
    limits = (players, 2**32, len(sizes), len(text) + 1)
    for (stored, field), limit in zip(_FIELDS.items(), limits, strict=True):
        values = reader.array(f"{prefix}sets/{stored}", "i8", (len(sets),))
        reader.require(((values >= 0) & (values < limit)).all(), f"bad {stored}")
        sets[field] = values
    ends = sets["end"]
    reader.require((ends[1:] >= ends[:-1]).all(), "keys are out of order")
    reader.require(ends.max(initial=0) == len(text), "keys are left over")
    reader.require((text[ends[ends < len(text)]] >> 6 != 2).all(), "a key is cut")
    rows = reader.length(f"{prefix}action/prob")
    listed = players + sizes[sets["action_list"]].sum()
    reader.require(rows == listed < 2**32, "actions are missing")
    try:
        str(text.data, "utf-8")
        infosets = InfoSets.from_arrays(players, keying, sets, text, sizes, actions)
    except ValueError as error:
        raise files.damaged(reader.path, "sets are unreadable or clash") from error

    reader.require((sets["parent"] < sets["first"]).all(), "a set precedes its parent")
    owners = infosets.spread(sets["player"])
    owners[:players] = range(players)
    reader.require((owners[sets["parent"]] == sets["player"]).all(), "a wrong parent")
    return infosets


def read_column(
    reader: Reader, infosets: InfoSets, column: Column, prefix: str = ""
) -> Array:
    name = name_of(column, prefix)
    length = len(infosets) if column.per == "set" else infosets.num_rows
    values = reader.array(name, "f8", (length,))
    least = float(values.min(initial=1))
    greatest = float(values.max(initial=1))
    limit = _GREATEST[column.dtype]
    valid = least >= (-limit if column.values == "real" else 0)
    valid &= greatest <= limit and (least > 0 or column.values != "positive")
    if valid and column.values == "distribution":
        valid = bool((abs(infosets.totals(values) - 1) < 1e-5).all())
    reader.require(valid, f"{name} has impossible values")
    return values
