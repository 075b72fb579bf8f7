"""Information sets and their columns as an archive's arrays.

Compiled code trusts every index, so all that is read is checked here first.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from open_spiel_localomd._game import index
from open_spiel_localomd._game.infosets import InfoSets, Menus
from open_spiel_localomd._jit import Array
from open_spiel_localomd._rules.base import Column
from open_spiel_localomd._storage import files
from open_spiel_localomd._storage.archive import Reader

_FIELDS = {"player": "player", "parent": "parent", "menu": "menu", "key_end": "end"}
# The largest magnitude by a column's type. No run comes near those of the floats.
_GREATEST = {"f8": 1e200, "f4": 1e38, "u1": 254}


def set_arrays(infosets: InfoSets, prefix: str = "") -> Iterator[tuple[str, Array]]:
    for stored, field in _FIELDS.items():
        yield f"{prefix}sets/{stored}", infosets.records[field].astype(np.int64)
    yield f"{prefix}sets/keys", infosets.keys
    menus = infosets.menus.actions
    yield f"{prefix}menus/size", np.fromiter(map(len, menus), np.int64)
    yield f"{prefix}menus/actions", np.fromiter(itertools.chain(*menus), np.int64)


def _read_menus(reader: Reader, prefix: str) -> Menus:
    sizes = reader.array(f"{prefix}menus/size", "i8", None).tolist()
    reader.require(min(sizes, default=1) > 0, "a set has no action")
    actions = iter(reader.array(f"{prefix}menus/actions", "i8", (sum(sizes),)).tolist())
    menus = Menus(tuple(itertools.islice(actions, size)) for size in sizes)
    distinct = all(len(set(menu)) == len(menu) for menu in menus.actions)
    reader.require(distinct and len(menus.numbers) == len(sizes), "actions repeat")
    return menus


def read_sets(reader: Reader, players: int, prefix: str = "") -> InfoSets:
    menus = _read_menus(reader, prefix)
    text = reader.array(f"{prefix}sets/keys", "u1", None).copy()
    sets = np.zeros(len(reader.array(f"{prefix}sets/player", "i8", None)), index.SET)
    limits = (players, 2**32, len(menus.actions), len(text) + 1)
    for (stored, field), limit in zip(_FIELDS.items(), limits, strict=True):
        values = reader.array(f"{prefix}sets/{stored}", "i8", (len(sets),))
        reader.require(((values >= 0) & (values < limit)).all(), f"bad {stored}")
        sets[field] = values
    ends = sets["end"]
    reader.require((ends[1:] >= ends[:-1]).all(), "keys are out of order")
    reader.require(ends.max(initial=0) == len(text), "keys are left over")
    reader.require((text[ends[ends < len(text)]] >> 6 != 2).all(), "a key is cut")
    try:
        str(text.data, "utf-8")
        infosets = InfoSets(players, menus, sets, text)
    except ValueError as error:
        raise files.damaged(reader.path, "sets are unreadable or clash") from error

    rows = len(reader.array(f"{prefix}action/prob", "f8", None))
    reader.require(rows == infosets.num_rows < 2**32, "actions are missing")
    reader.require((sets["parent"] < sets["first"]).all(), "a set precedes its parent")
    owners = infosets.spread(sets["player"])
    owners[:players] = range(players)
    reader.require((owners[sets["parent"]] == sets["player"]).all(), "a wrong parent")
    return infosets


def read_column(
    reader: Reader, infosets: InfoSets, column: Column, prefix: str = ""
) -> Array:
    name = f"{prefix}{column.per}/{column.name}"
    length = len(infosets) if column.per == "set" else infosets.num_rows
    values = reader.array(name, "f8", (length,))
    least, greatest = float(values.min(initial=1)), float(values.max(initial=1))
    limit = _GREATEST[column.dtype]
    valid = least >= (-limit if column.values == "real" else 0)
    valid &= greatest <= limit and (least > 0 or column.values != "positive")
    if valid and column.values == "distribution":
        valid = bool((abs(infosets.totals(values) - 1) < 1e-5).all())
    reader.require(valid, f"{name} has impossible values")
    return values
