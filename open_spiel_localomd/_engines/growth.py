"""Makes room in a table for one more set, within its memory limit."""

from typing import Any

import numpy as np

from open_spiel_localomd._engines.table import Table
from open_spiel_localomd._game import index
from open_spiel_localomd._game.infosets import slots_for

# Large arrays grow in place, so small steps are cheap and little memory lies idle.
_GROWTH = 1 / 16
_LEAST_GROWTH = 256


def _resize(owner: Any, name: str, length: int) -> None:
    array = vars(owner).pop(name)
    try:
        array.resize(length)
    except ValueError:  # Something still refers to it, so it must stay where it is.
        array = np.concatenate([array, np.zeros(length - len(array), array.dtype)])
    finally:
        setattr(owner, name, array)


def make_room(table: Table, actions: int, key_bytes: int, other_bytes: int) -> None:
    """Grows the arrays that are full, or raises `MemoryLimitError` and grows none."""
    infosets = table.infosets
    sets = len(infosets) + 1
    needs = [
        (infosets, "sets", sets),
        (table, "stats", sets),
        (table, "rows", infosets.num_rows + actions),
        (infosets, "text", len(infosets.keys) + key_bytes),
    ]
    extra, changes = other_bytes, []
    for owner, name, need in needs:
        length = len(getattr(owner, name))
        if need > length:
            grown = need + max(int(need * _GROWTH), _LEAST_GROWTH)
            extra += (grown - length) * getattr(owner, name).itemsize
            changes.append((owner, name, grown))
    more_slots = max(slots_for(len(infosets)) - len(infosets.slots), 0)
    table.check_room(extra + more_slots * infosets.slots.itemsize)

    for change in changes:
        _resize(*change)
    if more_slots:
        slots = np.zeros(len(infosets.slots) + more_slots, infosets.slots.dtype)
        index.rehash(infosets.index._replace(slots=slots))
        infosets.slots = slots
