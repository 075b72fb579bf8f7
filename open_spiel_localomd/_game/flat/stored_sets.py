"""Information sets as an archive's arrays.

`sets/` has each one's `player`, `parent` row and `menu`, the `keys` in UTF-8 end to end
with each `key_end`, and the `keying` of index.py. `menus/` has the distinct lists of
legal `actions` end to end, with each `size`.

Compiled code trusts every index, so all that is read is checked here first.
"""

from collections.abc import Iterator

import numpy as np

from open_spiel_localomd._game.flat import index
from open_spiel_localomd._game.flat.infosets import InfoSets
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.archive import Member, Reader

_FIELDS = {
    "player": "player",
    "parent": "parent",
    "menu": "action_list",
    "key_end": "end",
}


def set_members(infosets: InfoSets, prefix: str = "") -> Iterator[Member]:
    for stored, field in _FIELDS.items():
        yield Member(f"{prefix}sets/{stored}", infosets.records[field], "i8")
    yield Member(f"{prefix}sets/keys", infosets.keys, "u1")
    yield Member(f"{prefix}sets/keying", infosets.used["keying"], "i8")
    yield Member(f"{prefix}menus/size", infosets.list_sizes, "i8")
    yield Member(f"{prefix}menus/actions", infosets.listed_actions, "i8")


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
    owners = infosets.owners()
    reader.require((owners[sets["parent"]] == sets["player"]).all(), "a wrong parent")
    return infosets
